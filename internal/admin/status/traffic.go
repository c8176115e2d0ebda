package status

import (
	"cmp"
	"math"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/stats"
)

// currentSamples are averaged for a current figure, so that it does not flicker.
const currentSamples = 3

// Traffic is the calls of the last minutes.
type Traffic struct {
	Current Figures `json:"current"`
	// History has an entry for each second, the oldest first.
	History []Figures `json:"history"`
	// Errors are those within History, the most frequent first.
	Errors []ErrorCount `json:"errors"`
}

// Figures describe a period. Those without data are nil.
type Figures struct {
	CallsPerSecond  float64  `json:"calls_per_second"`
	ErrorsPerSecond float64  `json:"errors_per_second"`
	HitRatio        *float64 `json:"hit_ratio"`
	NearHitRatio    *float64 `json:"near_hit_ratio,omitempty"`
	// ReportsPerSecond counts the keys that callers were told to drop from their local caches.
	ReportsPerSecond float64  `json:"reports_per_second"`
	P99Millis        *float64 `json:"p99_ms"`
}

// An ErrorCount is how many calls failed for one reason.
type ErrorCount struct {
	Reason    string   `json:"reason"`
	Count     uint64   `json:"count"`
	PerSecond float64  `json:"per_second"` // currently
	History   []uint64 `json:"history"`
}

// NodeTraffic is the commands of one node in the last minute.
type NodeTraffic struct {
	CommandsPerSecond float64   `json:"commands_per_second"`
	History           []float64 `json:"history"`
	Moved             uint64    `json:"moved"`
	Asked             uint64    `json:"asked"`
}

func (s *sampler) traffic() Traffic {
	s.mu.Lock()
	defer s.mu.Unlock()
	traffic := Traffic{History: []Figures{}, Errors: []ErrorCount{}}
	last := len(s.samples) - 1
	if last < 1 {
		return traffic
	}
	current := s.samples[last].since(s.samples[max(0, last-currentSamples)])
	traffic.Current = current.figures()
	for reason, count := range s.samples[last].since(s.samples[0]).errors {
		perSecond := rounded(float64(current.errors[reason]) / current.seconds)
		traffic.Errors = append(traffic.Errors, ErrorCount{Reason: reason, Count: count, PerSecond: perSecond})
	}
	slices.SortFunc(traffic.Errors, func(a, b ErrorCount) int {
		return cmp.Or(cmp.Compare(b.Count, a.Count), cmp.Compare(a.Reason, b.Reason))
	})
	for i := range last {
		second := s.samples[i+1].since(s.samples[i])
		traffic.History = append(traffic.History, second.figures())
		for j := range traffic.Errors {
			e := &traffic.Errors[j]
			e.History = append(e.History, second.errors[e.Reason])
		}
	}
	return traffic
}

func (s *sampler) nodeTraffic(n *cluster.Node) NodeTraffic {
	s.mu.Lock()
	defer s.mu.Unlock()
	traffic, samples := NodeTraffic{History: []float64{}}, s.nodes[n]
	last := len(samples) - 1
	if last < 1 {
		return traffic
	}
	rate := func(from, to nodeCounts) float64 {
		return rounded(float64(to.commands-from.commands) / (to.seconds - from.seconds))
	}
	for i := range last {
		traffic.History = append(traffic.History, rate(samples[i], samples[i+1]))
	}
	traffic.CommandsPerSecond = rate(samples[max(0, last-currentSamples)], samples[last])
	traffic.Moved, traffic.Asked = samples[last].moved-samples[0].moved, samples[last].asked-samples[0].asked
	return traffic
}

func (t counts) figures() Figures {
	var failed uint64
	for _, count := range t.errors {
		failed += count
	}
	return Figures{
		CallsPerSecond:   rounded(float64(t.calls) / t.seconds),
		ErrorsPerSecond:  rounded(float64(failed) / t.seconds),
		HitRatio:         hitRatio(t.hits, t.misses),
		NearHitRatio:     hitRatio(t.nearHits, t.nearMisses),
		ReportsPerSecond: rounded(float64(t.reports) / t.seconds),
		P99Millis:        t.p99Millis(),
	}
}

func hitRatio(hits, misses uint64) *float64 {
	if hits+misses == 0 {
		return nil
	}
	return new(rounded(float64(hits) / float64(hits+misses)))
}

// p99Millis interpolates within a bucket, as Prometheus does.
func (t counts) p99Millis() *float64 {
	rank := 0.99 * float64(t.latencies[len(stats.Bounds)])
	if rank == 0 {
		return nil
	}
	var lower time.Duration
	var below float64
	for i, upper := range stats.Bounds {
		atMost := float64(t.latencies[i])
		if atMost >= rank {
			return new(millis(lower + time.Duration(float64(upper-lower)*(rank-below)/(atMost-below))))
		}
		lower, below = upper, atMost
	}
	return new(millis(lower))
}

func millis(d time.Duration) float64 { return rounded(d.Seconds() * 1000) }

// rounded keeps the JSON short.
func rounded(x float64) float64 { return math.Round(x*1000) / 1000 }
