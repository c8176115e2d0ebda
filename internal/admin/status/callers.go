package status

import (
	"cmp"
	"slices"

	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/service/access"
)

// callerSamples are averaged for a caller's figures. They are more than for the server's,
// so that the rows do not change places all the time.
const callerSamples = 10

// A Caller is what one caller of the callers file has done in the last seconds.
type Caller struct {
	Name                  string   `json:"name"`
	CallsPerSecond        float64  `json:"calls_per_second"`
	ErrorsPerSecond       float64  `json:"errors_per_second"`
	KeysPerSecond         float64  `json:"keys_per_second"`
	HitRatio              *float64 `json:"hit_ratio"`
	P99Millis             *float64 `json:"p99_ms"`
	ReadBytesPerSecond    float64  `json:"read_bytes_per_second"`
	WrittenBytesPerSecond float64  `json:"written_bytes_per_second"`
	Streams               int64    `json:"streams"`
	// RefusalsPerSecond has the limits that refused a call, by their keys in the callers file.
	RefusalsPerSecond map[string]float64 `json:"refusals_per_second"`
}

// callerCounts are what one caller had done at a moment.
type callerCounts struct {
	counts
	keys, readBytes, writtenBytes uint64
	refusals                      [access.NumLimits]uint64
}

func countCaller(c *service.CallerStats, seconds float64) callerCounts {
	t := callerCounts{keys: c.Keys.Load(), readBytes: c.ReadBytes.Load(), writtenBytes: c.WrittenBytes.Load()}
	t.seconds, t.hits, t.misses, t.errors = seconds, c.Hits.Load(), c.Misses.Load(), c.Outcomes()
	for _, count := range t.errors {
		t.calls += count
	}
	delete(t.errors, service.OutcomeOK)
	t.addLatencies(&c.Latency)
	for limit := range t.refusals {
		t.refusals[limit] = c.Refusals[limit].Load()
	}
	return t
}

// callerTraffic returns the callers, the busiest first.
func (s *sampler) callerTraffic() (callers []Caller) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for stats, samples := range s.callers {
		caller := Caller{Name: printable(stats.Name), Streams: stats.Streams.Load(), RefusalsPerSecond: map[string]float64{}}
		if len(samples) > 1 {
			caller.setRates(&samples[0], &samples[len(samples)-1])
		}
		callers = append(callers, caller)
	}
	slices.SortFunc(callers, func(a, b Caller) int { return cmp.Or(cmp.Compare(b.load(), a.load()), cmp.Compare(a.Name, b.Name)) })
	return callers
}

func (c *Caller) setRates(from, to *callerCounts) {
	figures := to.since(from.counts).figures()
	c.CallsPerSecond, c.ErrorsPerSecond, c.HitRatio, c.P99Millis = figures.CallsPerSecond, figures.ErrorsPerSecond, figures.HitRatio, figures.P99Millis
	rate := func(first, last uint64) float64 { return rounded(float64(last-first) / (to.seconds - from.seconds)) }
	c.KeysPerSecond = rate(from.keys, to.keys)
	c.ReadBytesPerSecond, c.WrittenBytesPerSecond = rate(from.readBytes, to.readBytes), rate(from.writtenBytes, to.writtenBytes)
	for limit := range access.NumLimits {
		if to.refusals[limit] > from.refusals[limit] {
			c.RefusalsPerSecond[limit.String()] = rate(from.refusals[limit], to.refusals[limit])
		}
	}
}

// load counts 4 KiB like a key, so that a caller with a few very large values is near the top.
func (c *Caller) load() float64 {
	return max(c.CallsPerSecond, c.KeysPerSecond) + (c.ReadBytesPerSecond+c.WrittenBytesPerSecond)/4096
}
