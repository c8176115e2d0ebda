package main

import (
	"context"
	"errors"

	"github.com/slotgate/slotgate/bench/report"
)

// cached is a loop that first fills the near cache, if there is one, and that
// reports its hit rate.
type cached struct{ loop }

// fillingWarmUp is in durations of a measurement.
const fillingWarmUp = 2

func (l cached) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	c, err := l.start(ctx, bed, e)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (report.Sample, error) {
		if err := c.warmUp(ctx, laterWarmUp); err != nil {
			return nil, err
		}
		hitsBefore, missesBefore, err := nearCacheCounts(ctx, e.server)
		if err != nil {
			return nil, err
		}
		sample, err := c.measure(ctx)
		if err != nil {
			return nil, err
		}
		hits, misses, err := nearCacheCounts(ctx, e.server)
		if hits, misses = hits-hitsBefore, misses-missesBefore; hits+misses > 0 {
			sample[report.HitRate] = 100 * hits / (hits + misses)
		}
		return sample, err
	}, c.warmUp(ctx, fillingWarmUp)
}

func nearCacheCounts(ctx context.Context, s *server) (hits, misses float64, err error) {
	hits, hitsErr := s.counter(ctx, "slotgate_near_cache_hits_total")
	misses, missesErr := s.counter(ctx, "slotgate_near_cache_misses_total")
	return hits, misses, errors.Join(hitsErr, missesErr)
}
