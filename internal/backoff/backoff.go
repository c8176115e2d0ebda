// Package backoff spaces out attempts.
package backoff

import (
	"context"
	"math/rand/v2"
	"time"
)

// A Policy doubles the delay from First to Max.
type Policy struct{ First, Max time.Duration }

// Delay returns the wait after the nth failure in a row, counted from 1. It is
// jittered down by up to half, so that callers that failed together retry at different times.
func (p Policy) Delay(n int) time.Duration {
	d := min(p.First<<min(max(n, 1)-1, 20), p.Max)
	return d - rand.N(d/2)
}

// Sleep waits for d, and reports false if ctx ended first.
func Sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-time.After(d):
		return true
	case <-ctx.Done():
		return false
	}
}
