package admin

import (
	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/service/access"
)

// Only the names in the callers file become labels, so no client can add a series.
var (
	callerCalls         = describe("caller_calls_total", "A caller's calls that have ended.", "caller", "outcome")
	callerDuration      = describe("caller_call_duration_seconds", "Time that a caller's calls spent in the server.", "caller")
	callerKeys          = describe("caller_keys_total", "Keys of a caller's admitted calls.", "caller")
	callerHits          = describe("caller_hits_total", "Keys that a caller read and found.", "caller")
	callerMisses        = describe("caller_misses_total", "Keys that a caller read and did not find.", "caller")
	callerReadBytes     = describe("caller_read_bytes_total", "Bytes of the values that a caller read.", "caller")
	callerWrittenBytes  = describe("caller_written_bytes_total", "Bytes of the keys and values of a caller's admitted writes.", "caller")
	callerStreams       = describe("caller_streams", "A caller's Multiplex streams that are open.", "caller")
	callerRefusals      = describe("caller_refusals_total", "Calls that one of their caller's limits refused.", "caller", "limit")
	callerShortenedTTLs = describe("caller_shortened_ttls_total", "TTLs that a caller's max-ttl shortened or supplied.", "caller")
)

func collectCaller(out output, c *service.CallerStats) {
	for outcome, count := range c.Outcomes() {
		out.counter(callerCalls, count, c.Name, outcome)
	}
	out.histogram(callerDuration, &c.Latency, c.Name)
	out.counter(callerKeys, c.Keys.Load(), c.Name)
	out.counter(callerHits, c.Hits.Load(), c.Name)
	out.counter(callerMisses, c.Misses.Load(), c.Name)
	out.counter(callerReadBytes, c.ReadBytes.Load(), c.Name)
	out.counter(callerWrittenBytes, c.WrittenBytes.Load(), c.Name)
	out.gauge(callerStreams, float64(c.Streams.Load()), c.Name)
	for limit := range access.NumLimits {
		out.counter(callerRefusals, c.Refusals[limit].Load(), c.Name, limit.String())
	}
	out.counter(callerShortenedTTLs, c.ShortenedTTLs.Load(), c.Name)
}
