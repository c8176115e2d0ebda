package status

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/stats"
)

const (
	sampleInterval = time.Second
	serverSamples  = 300
	nodeSamples    = 60
	// hotKeyDecay is the time in which a call's weight among the hot keys falls to 1/e.
	hotKeyDecay = 20 * time.Second
)

// counts are what the server counted, since its start or within one sample.
type counts struct {
	seconds              float64
	calls, hits, misses  uint64
	nearHits, nearMisses uint64
	reports              uint64                        // of tracked keys
	latencies            [len(stats.Bounds) + 1]uint64 // cumulative, by bound; the last is all
	// These are only read as totals.
	droppedLogLines, refusedConnections uint64
	errors                              map[string]uint64 // by reason or, lacking one, by code
}

// since returns what was counted between earlier and t.
func (t counts) since(earlier counts) counts {
	d := counts{
		seconds: t.seconds - earlier.seconds,
		calls:   t.calls - earlier.calls, hits: t.hits - earlier.hits, misses: t.misses - earlier.misses,
		nearHits: t.nearHits - earlier.nearHits, nearMisses: t.nearMisses - earlier.nearMisses,
		reports: t.reports - earlier.reports,
		errors:  map[string]uint64{},
	}
	for i := range d.latencies {
		d.latencies[i] = t.latencies[i] - earlier.latencies[i]
	}
	for reason, count := range t.errors {
		if count > earlier.errors[reason] {
			d.errors[reason] = count - earlier.errors[reason]
		}
	}
	return d
}

func (t *counts) addLatencies(h *stats.Histogram) {
	snapshot := h.Snapshot()
	for i, count := range append(snapshot.AtMost[:], snapshot.Count) {
		t.latencies[i] += count
	}
}

// nodeCounts are what one node had counted at a moment.
type nodeCounts struct {
	seconds                float64
	commands, moved, asked uint64
}

// A sampler reads the counters once a second and keeps the last minutes of
// them, so that the page adds no work to calls.
type sampler struct {
	sources Sources

	mu      sync.Mutex // guards the rest
	samples []counts
	nodes   map[*cluster.Node][]nodeCounts
	callers map[*service.CallerStats][]callerCounts
	// hotKeySeconds is the time that the hot-key counts cover, decayed as they are.
	hotKeySeconds float64
}

func (s *sampler) run(ctx context.Context) {
	ticker := time.NewTicker(sampleInterval)
	defer ticker.Stop()
	for started := time.Now(); ; {
		s.sample(time.Since(started).Seconds())
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
	}
}

func (s *sampler) sample(seconds float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.samples) > 0 {
		elapsed := seconds - s.samples[len(s.samples)-1].seconds
		decay := math.Exp(-elapsed / hotKeyDecay.Seconds())
		s.sources.Heat.Decay(decay)
		s.hotKeySeconds = (s.hotKeySeconds + elapsed) * decay
	}
	s.samples = keepLast(s.samples, s.count(seconds), serverSamples+1)

	nodes := map[*cluster.Node][]nodeCounts{} // without those that have left
	for _, n := range s.sources.Cluster.Nodes() {
		now := nodeCounts{seconds, n.Stats.Answered.Load(), n.Stats.Moved.Load(), n.Stats.Asked.Load()}
		nodes[n] = keepLast(s.nodes[n], now, nodeSamples+1)
	}
	s.nodes = nodes

	callers := map[*service.CallerStats][]callerCounts{} // without those that the file no longer lists
	for _, c := range s.sources.Service.CallerStats() {
		callers[c] = keepLast(s.callers[c], countCaller(c, seconds), callerSamples+1)
	}
	s.callers = callers
}

func (s *sampler) count(seconds float64) counts {
	stats := &s.sources.Service.Stats
	t := counts{seconds: seconds, hits: stats.Hits.Load(), misses: stats.Misses.Load(), errors: map[string]uint64{}}
	for _, c := range stats.Calls() {
		t.calls += c.Count
		if c.Code != codes.OK && c.Count > 0 {
			t.errors[cmp.Or(c.Reason, c.Code.String())] += c.Count
		}
	}
	// The counters are not read at one instant, so the larger could be the part.
	if overQuota := min(stats.OverQuota.Load(), t.errors["OVERLOADED"]); overQuota > 0 {
		t.errors["OVERLOADED"], t.errors[overQuotaReason] = t.errors["OVERLOADED"]-overQuota, overQuota
	}
	t.droppedLogLines = s.sources.DroppedLogLines.Load()
	_, t.refusedConnections = s.sources.Service.Connections()
	for method := range stats.Latency {
		t.addLatencies(&stats.Latency[method])
	}
	if near := s.sources.Near; near != nil {
		t.nearHits, t.nearMisses = near.Hits.Load(), near.Misses.Load()
	}
	if table := s.sources.Tracking; table != nil {
		for _, count := range table.Stats().Reports {
			t.reports += count
		}
	}
	return t
}

// overQuotaReason stands for the OVERLOADED calls that are no fault of the server.
const overQuotaReason = "OVERLOADED (the caller's quota)"

// warnings returns what the server has had to drop or refuse within its samples.
func (s *sampler) warnings() (warnings []Verdict) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.samples) == 0 {
		return nil
	}
	first, last := s.samples[0], s.samples[len(s.samples)-1]
	if n := last.droppedLogLines - first.droppedLogLines; n > 0 {
		warnings = append(warnings, Verdict{Warning, "The log is not being read", fmt.Sprintf("%d lines were dropped in the last 5 minutes.", n)})
	}
	if n := last.refusedConnections - first.refusedConnections; n > 0 {
		warnings = append(warnings, Verdict{Warning, "Too many callers are connected", fmt.Sprintf("%d connections were refused in the last 5 minutes.", n)})
	}
	return warnings
}

// hotKeySpan returns by how many seconds to divide a hot-key count.
func (s *sampler) hotKeySpan() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	// On average, half a sample has been added since the last decay.
	return s.hotKeySeconds + sampleInterval.Seconds()/2
}

// keepLast appends item to items, and drops the oldest beyond limit. Copying
// a few hundred items once a second is cheap, and leaves a plain slice to read.
func keepLast[T any](items []T, item T, limit int) []T {
	if len(items) == limit {
		items = items[:copy(items, items[1:])]
	}
	return append(items, item)
}
