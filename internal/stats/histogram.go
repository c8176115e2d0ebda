// Package stats has the measurements that are taken on the path of a call, and so
// must be cheap: a latency histogram, and a sketch of the most used slots and keys.
package stats

import (
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"
)

// Bounds are the buckets' upper bounds. One more bucket holds the rest.
var Bounds = [...]time.Duration{
	100 * time.Microsecond, 250 * time.Microsecond, 500 * time.Microsecond,
	time.Millisecond, 2500 * time.Microsecond, 5 * time.Millisecond,
	10 * time.Millisecond, 25 * time.Millisecond, 50 * time.Millisecond,
	100 * time.Millisecond, 250 * time.Millisecond, 500 * time.Millisecond,
	time.Second, 2500 * time.Millisecond, 5 * time.Second,
}

// A Histogram counts latencies in fixed buckets, with two atomic additions. Its
// zero value is ready for concurrent use.
type Histogram struct {
	counts [len(Bounds) + 1]atomic.Uint64
	sum    atomic.Int64
	// exemplars has the last sampled latency of each bucket.
	exemplars [len(Bounds) + 1]atomic.Pointer[Exemplar]
}

// An Exemplar is a latency whose trace was sampled.
type Exemplar struct {
	Latency time.Duration
	At      time.Time
	Trace   trace.TraceID
	Span    trace.SpanID
}

func bucketOf(d time.Duration) (bucket int) {
	for bucket < len(Bounds) && d > Bounds[bucket] {
		bucket++
	}
	return bucket
}

// SetExemplar records that span took d. It counts nothing.
func (h *Histogram) SetExemplar(d time.Duration, span trace.SpanContext) {
	h.exemplars[bucketOf(d)].Store(&Exemplar{d, time.Now(), span.TraceID(), span.SpanID()})
}

// Exemplars returns at most one for each bucket.
func (h *Histogram) Exemplars() (exemplars []*Exemplar) {
	for i := range h.exemplars {
		if e := h.exemplars[i].Load(); e != nil {
			exemplars = append(exemplars, e)
		}
	}
	return exemplars
}

// Observe counts one latency.
func (h *Histogram) Observe(d time.Duration) { h.ObserveMany(d, 1) }

// ObserveMany counts one latency n times.
func (h *Histogram) ObserveMany(d time.Duration, n uint64) {
	h.counts[bucketOf(d)].Add(n)
	h.sum.Add(d.Microseconds() * int64(n))
}

// A Snapshot is a Histogram at one moment.
type Snapshot struct {
	AtMost  [len(Bounds)]uint64 // cumulative, by bound
	Count   uint64
	Seconds float64 // the sum of all latencies
}

// Snapshot reads the counts so far.
func (h *Histogram) Snapshot() Snapshot {
	s := Snapshot{Seconds: float64(h.sum.Load()) / 1e6}
	for i := range h.counts {
		s.Count += h.counts[i].Load()
		if i < len(Bounds) {
			s.AtMost[i] = s.Count
		}
	}
	return s
}
