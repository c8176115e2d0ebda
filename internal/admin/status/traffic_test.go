package status

import "testing"

func TestTrafficIsTheDifferenceOfSamples(t *testing.T) {
	var s sampler
	for second := range uint64(2 * serverSamples) {
		now := counts{seconds: float64(second), calls: 100 * second, hits: 30 * second, misses: 10 * second}
		now.errors = map[string]uint64{"LONG_AGO": 7, "STEADY": 5 * second}
		for bucket := 4; bucket < len(now.latencies); bucket++ { // All take from 1 to 2.5 ms.
			now.latencies[bucket] = now.calls
		}
		s.samples = keepLast(s.samples, now, serverSamples+1)
	}
	traffic := s.traffic()
	if f := traffic.Current; f.CallsPerSecond != 100 || f.ErrorsPerSecond != 5 || *f.HitRatio != 0.75 || *f.P99Millis != 2.485 || f.NearHitRatio != nil {
		t.Errorf("the current figures are %+v, with a hit ratio of %v and a p99 of %v", f, *f.HitRatio, *f.P99Millis)
	}
	if len(traffic.History) != serverSamples {
		t.Errorf("the history has %d seconds, want %d", len(traffic.History), serverSamples)
	}
	if e := traffic.Errors; len(e) != 1 || e[0].Reason != "STEADY" || e[0].Count != 5*serverSamples || e[0].History[0] != 5 {
		t.Errorf("the errors are %+v, want only STEADY, five a second", e)
	}
}
