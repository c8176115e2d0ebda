package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// A call makes one request, checks the reply, and returns how many keys it had.
type call func() (keys int, err error)

// errOutOfKeys from a call ends its caller's part of the run.
var errOutOfKeys = errors.New("no keys are left")

// A callKind returns the call of one more caller.
type callKind func(*endpoint) call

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
	return c.round, nil
}

// A callerSet is the callers of one endpoint.
type callerSet struct {
	server    *server               // nil for a library used directly
	nodes     *localcluster.Cluster // set if their CPU time is to be reported
	duration  time.Duration
	calls     []call
	latencies [][]time.Duration // of each caller, reused from run to run
}

// start returns callers that have had their first warm-up.
func (l loop) start(ctx context.Context, bed *testbed, e *endpoint) (*callerSet, error) {
	c := l.newCallers(bed, e)
	return c, c.warmUp(ctx, firstWarmUp)
}

func (l loop) newCallers(bed *testbed, e *endpoint) *callerSet {
	c := &callerSet{server: e.server, duration: bed.duration, latencies: make([][]time.Duration, l.callers)}
	for range l.callers {
		c.calls = append(c.calls, l.kind(e))
	}
	return c
}

func (c *callerSet) round(ctx context.Context) (report.Sample, error) {
	if err := c.warmUp(ctx, laterWarmUp); err != nil {
		return nil, err
	}
	return c.measure(ctx)
}

func (c *callerSet) warmUp(ctx context.Context, share float64) error {
	_, err := c.run(ctx, time.Duration(share*float64(c.duration)))
	return err
}

// measure returns the figures of one run, with the costs of the server and nodes.
func (c *callerSet) measure(ctx context.Context) (report.Sample, error) {
	before, err := c.cpuSeconds(ctx)
	if err == nil && c.server != nil {
		err = c.server.resetPeakMemory()
	}
	if err != nil {
		return nil, err
	}
	t, err := c.run(ctx, c.duration)
	if err != nil {
		return nil, err
	}
	after, err := c.cpuSeconds(ctx)
	sample := c.sample(t)
	for metric := range after {
		sample[metric] = (after[metric] - before[metric]) * 1e6 / float64(t.keys)
	}
	if err == nil && c.server != nil {
		sample[report.IdleMemory] = c.server.idleMemory
		sample[report.PeakMemory], err = c.server.memory("VmHWM")
	}
	return sample, err
}

// cpuSeconds returns the CPU time used so far by the processes that are reported.
func (c *callerSet) cpuSeconds(ctx context.Context) (seconds report.Sample, err error) {
	seconds = report.Sample{}
	if c.server != nil {
		used, err := c.server.cpuTime()
		if err != nil {
			return nil, err
		}
		seconds[report.CPU] = used.Seconds()
	}
	if c.nodes != nil {
		seconds[report.NodeCPU], err = nodeCPU(ctx, c.nodes)
	}
	return seconds, err
}

// totals are the work of one run.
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
			if errors.Is(err, errOutOfKeys) {
				break
			}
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
