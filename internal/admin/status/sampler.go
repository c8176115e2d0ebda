package status

import (
	"cmp"
	"context"
	"math"
	"sync"
	"time"

	"google.golang.org/grpc/codes"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/stats"
)

const (
	sampleInterval = time.Second
	serverSamples  = 300
	nodeSamples    = 60
	// heatMemory is the time in which a call's weight in the sketch falls to 1/e.
	heatMemory = 20 * time.Second
)

// A tally is what the server counted, since its start or within one sample.
type tally struct {
	seconds              float64
	calls, hits, misses  uint64
	nearHits, nearMisses uint64
	latencies            [len(stats.Bounds) + 1]uint64 // cumulative, by bound; the last is all
	errors               map[string]uint64             // by reason or, lacking one, by code
}

// since returns what was counted between earlier and t.
func (t tally) since(earlier tally) tally {
	d := tally{
		seconds: t.seconds - earlier.seconds,
		calls:   t.calls - earlier.calls, hits: t.hits - earlier.hits, misses: t.misses - earlier.misses,
		nearHits: t.nearHits - earlier.nearHits, nearMisses: t.nearMisses - earlier.nearMisses,
		errors: map[string]uint64{},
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

// A nodeTally is what one node had counted at a moment.
type nodeTally struct {
	seconds                float64
	commands, moved, asked uint64
}

// A sampler reads the counters once a second and keeps the last minutes of
// them, so that calls pay nothing for the page.
type sampler struct {
	sources Sources

	mu      sync.Mutex // guards the rest
	tallies []tally
	nodes   map[*cluster.Node][]nodeTally
	// heatSeconds is the time that the sketch stands for, faded as its counts are.
	heatSeconds float64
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
	if len(s.tallies) > 0 {
		elapsed := seconds - s.tallies[len(s.tallies)-1].seconds
		fade := math.Exp(-elapsed / heatMemory.Seconds())
		s.sources.Heat.Decay(fade)
		s.heatSeconds = (s.heatSeconds + elapsed) * fade
	}
	s.tallies = keepLast(s.tallies, s.count(seconds), serverSamples+1)

	nodes := map[*cluster.Node][]nodeTally{} // without those that have left
	for _, n := range s.sources.Cluster.Nodes() {
		now := nodeTally{seconds, n.Stats.Answered.Load(), n.Stats.Moved.Load(), n.Stats.Asked.Load()}
		nodes[n] = keepLast(s.nodes[n], now, nodeSamples+1)
	}
	s.nodes = nodes
}

func (s *sampler) count(seconds float64) tally {
	stats := &s.sources.Service.Stats
	t := tally{seconds: seconds, hits: stats.Hits.Load(), misses: stats.Misses.Load(), errors: map[string]uint64{}}
	for _, c := range stats.Calls() {
		t.calls += c.Count
		if c.Code != codes.OK && c.Count > 0 {
			t.errors[cmp.Or(c.Reason, c.Code.String())] += c.Count
		}
	}
	for method := range stats.Latency {
		snapshot := stats.Latency[method].Snapshot()
		for i, count := range append(snapshot.AtMost[:], snapshot.Count) {
			t.latencies[i] += count
		}
	}
	if near := s.sources.Near; near != nil {
		t.nearHits, t.nearMisses = near.Hits.Load(), near.Misses.Load()
	}
	return t
}

// heatSpan returns by how many seconds to divide a count of the sketch.
func (s *sampler) heatSpan() float64 {
	s.mu.Lock()
	defer s.mu.Unlock()
	// On average, half a sample has been added since the last fade.
	return s.heatSeconds + sampleInterval.Seconds()/2
}
