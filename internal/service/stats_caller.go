package service

import (
	"sync/atomic"
	"time"

	"google.golang.org/genproto/googleapis/rpc/code"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/stats"
)

// CallerStats are the counters of one caller of the callers file.
type CallerStats struct {
	Name    string
	Latency stats.Histogram
	// Keys counts those of the calls that were admitted.
	Keys, Hits, Misses atomic.Uint64
	// ReadBytes counts the strings in the nodes' replies, and WrittenBytes what written-bytes-per-second does.
	ReadBytes, WrittenBytes atomic.Uint64
	Streams                 atomic.Int64 // open now
	Refusals                [access.NumLimits]atomic.Uint64
	ShortenedTTLs           atomic.Uint64

	// A call is counted by its reason or, lacking one, by its code.
	byReason [len(codeOf)]atomic.Uint64
	byCode   [numCodes]atomic.Uint64
}

// OutcomeOK is the outcome of a call that succeeded.
const OutcomeOK = "OK"

// Outcomes returns how many calls ended in each way, such as FORBIDDEN or DEADLINE_EXCEEDED. Only
// OutcomeOK is listed if there were none, since there can be many callers.
func (c *CallerStats) Outcomes() map[string]uint64 {
	counts := map[string]uint64{OutcomeOK: 0}
	for reason := range c.byReason {
		if n := c.byReason[reason].Load(); n > 0 {
			counts[reasonName(cachev1.Reason(reason))] += n
		}
	}
	for status := range c.byCode {
		if n := c.byCode[status].Load(); n > 0 {
			counts[code.Code(status).String()] += n
		}
	}
	return counts
}

// count is Stats.count for one caller. c may be nil. The end of a stream is no call.
func (c *CallerStats) count(method Method, f *statusError, took time.Duration, n uint64) {
	if c == nil || method.IsStream() {
		return
	}
	c.Latency.ObserveMany(took, n)
	switch {
	case f == nil:
		c.byCode[code.Code_OK].Add(n)
	case f.reason == cachev1.Reason_REASON_UNSPECIFIED:
		c.byCode[min(f.code, numCodes-1)].Add(n)
	default:
		c.byReason[f.reason].Add(n)
	}
	if f != nil && f.refusal != nil {
		c.Refusals[f.refusal.Limit].Add(n)
	}
}

// of returns the counters of a caller, or nil if that is nil.
func (s *Stats) of(caller *access.Caller) *CallerStats {
	if caller == nil {
		return nil
	}
	found, ok := s.callers.Load(caller.Name)
	if !ok {
		found, _ = s.callers.LoadOrStore(caller.Name, &CallerStats{Name: caller.Name})
	}
	return found.(*CallerStats)
}

// CallerStats returns the counters of the callers that the file now lists, by name. It is nil on an open server.
func (s *Service) CallerStats() []*CallerStats {
	if s.config.Callers == nil {
		return nil
	}
	all := []*CallerStats{}
	for _, caller := range s.config.Callers.Callers() {
		all = append(all, s.Stats.of(caller))
	}
	return all
}
