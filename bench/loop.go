package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/bench/report"
)

// A call makes one request, checks the reply, and returns how many keys it had.
type call func() (keys int, err error)

// A callKind prepares what an endpoint's callers share, and returns their maker.
type callKind func(*testbed, *endpoint) (newCall func() call, err error)

// A loop is a number of callers, each of which calls again once it is answered.
type loop struct {
	callers int
	kind    callKind
}

// Warm-ups are shares of a measurement's duration. The first grows the heap and
// opens the connections; each later one wakes a process that has been idle.
const firstWarmUp, laterWarmUp = 0.5, 0.1

func (l loop) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	c, err := l.start(ctx, bed, e)
	if err != nil {
		return nil, err
	}
	return func(ctx context.Context) (report.Sample, error) {
		if err := c.warmUp(ctx, laterWarmUp); err != nil {
			return nil, err
		}
		return c.measure(ctx)
	}, nil
}

// A callerSet is the callers of one endpoint.
type callerSet struct {
	server    *server // nil for a library used directly
	duration  time.Duration
	calls     []call
	latencies [][]time.Duration // of each caller, reused from run to run
}

// start returns a callerSet that has had its first warm-up.
func (l loop) start(ctx context.Context, bed *testbed, e *endpoint) (*callerSet, error) {
	newCall, err := l.kind(bed, e)
	if err != nil {
		return nil, err
	}
	c := &callerSet{server: e.server, duration: bed.duration, latencies: make([][]time.Duration, l.callers)}
	for range l.callers {
		c.calls = append(c.calls, newCall())
	}
	return c, c.warmUp(ctx, firstWarmUp)
}

func (c *callerSet) warmUp(ctx context.Context, share float64) error {
	_, err := c.run(ctx, time.Duration(share*float64(c.duration)))
	return err
}

// measure adds the server's costs to the figures of one run.
func (c *callerSet) measure(ctx context.Context) (report.Sample, error) {
	if c.server == nil {
		t, err := c.run(ctx, c.duration)
		if err != nil {
			return nil, err
		}
		return c.sample(t), nil
	}
	cpuBefore, err := c.server.cpuTime()
	if err := errors.Join(err, c.server.resetPeakMemory()); err != nil {
		return nil, err
	}
	t, err := c.run(ctx, c.duration)
	if err != nil {
		return nil, err
	}
	cpuAfter, cpuErr := c.server.cpuTime()
	peak, memoryErr := c.server.memory("VmHWM")
	sample := c.sample(t)
	sample[report.CPU] = (cpuAfter - cpuBefore).Seconds() * 1e6 / float64(t.keys)
	sample[report.IdleMemory], sample[report.PeakMemory] = c.server.idleMemory, peak
	return sample, errors.Join(cpuErr, memoryErr)
}

// A totals is the work of one run.
type totals struct {
	keys    int
	elapsed time.Duration
}

// run starts calls for the given time and waits for the last, so that all the
// work done is counted and no slow call is left out.
func (c *callerSet) run(ctx context.Context, duration time.Duration) (totals, error) {
	keys := make([]int, len(c.calls))
	start := time.Now()
	err := together(ctx, len(c.calls), duration+stepTimeout, func(i int) error {
		latencies, total := c.latencies[i][:0], 0
		for sent := time.Since(start); sent < duration || total == 0; {
			n, err := c.calls[i]()
			if err != nil {
				return err
			}
			answered := time.Since(start)
			latencies, total, sent = append(latencies, answered-sent), total+n, answered
		}
		c.latencies[i], keys[i] = latencies, total
		return nil
	})
	if err != nil {
		return totals{}, err
	}
	t := totals{elapsed: time.Since(start)}
	for _, n := range keys {
		t.keys += n
	}
	return t, nil
}

func (c *callerSet) sample(t totals) report.Sample {
	sorted := slices.Concat(c.latencies...)
	slices.Sort(sorted)
	return report.Sample{
		report.Throughput: float64(t.keys) / t.elapsed.Seconds() / 1000,
		report.P50:        milliseconds(sorted[len(sorted)/2]),
		report.P99:        milliseconds(sorted[len(sorted)*99/100]),
	}
}

func milliseconds(d time.Duration) float64 { return d.Seconds() * 1000 }

// together runs n tasks at once. It returns at the first error, or at the limit,
// without waiting for the rest: calls have no deadline, and end with their testbed.
func together(ctx context.Context, n int, limit time.Duration, task func(i int) error) error {
	ctx, cancel := context.WithTimeoutCause(ctx, limit, errors.New("a call was never answered"))
	defer cancel()
	ended := make(chan error, n)
	for i := range n {
		go func() { ended <- task(i) }()
	}
	for range n {
		select {
		case err := <-ended:
			if err != nil {
				return err
			}
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
	return nil
}
