package routing

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A flight carries calls from their start to their end, on one goroutine and
// with one timer. Each pending command is in exactly one place: ready, in a hop
// (or two, if hedged), paused, or following another's read.
type flight struct {
	*Config
	hurried *atomic.Bool
	waiter

	ctx     context.Context
	traced  bool
	started time.Time
	now     time.Time // read once for each wake-up
	// alarm is no later than the next deadline, hedge, review or end of a pause.
	alarm    time.Time
	reviewAt time.Time

	calls       []*Call
	open        int      // calls that are not complete
	news        Progress // not yet told
	cutShort    bool     // some call has a new ending
	ready       []*Command
	hops        []*hop // by their batch's tag; nil once over
	paused      []pausing
	following   []*Command
	corrections []topology.Redirect
	// littered is set if a batch may still come back to inbox.
	littered bool

	plan
	returned  []*cluster.Batch
	spareHops []*hop
}

func newFlight(config *Config, hurried *atomic.Bool) *flight {
	return &flight{Config: config, hurried: hurried, waiter: newWaiter()}
}

func (f *flight) fly(ctx context.Context, calls []*Call, now time.Time, tell func(Progress)) {
	f.board(ctx, calls, now)
	for {
		f.advance()
		if tell != nil && len(f.news.Complete)+f.news.Stalled > 0 {
			tell(f.news)
		}
		f.news = Progress{Complete: empty(f.news.Complete)}
		if f.open == 0 {
			return
		}
		var err error
		if f.now, err = f.wait(ctx, f.alarm); err != nil {
			for _, call := range f.calls {
				f.end(call, &Error{Cause: Canceled, Err: err})
			}
		}
		f.collect()
	}
}

func (f *flight) board(ctx context.Context, calls []*Call, now time.Time) {
	f.ctx, f.started, f.now = ctx, now, now
	f.traced = f.Tracer != nil && trace.SpanFromContext(ctx).IsRecording()
	f.reviewAt = now.Add(reviewInterval)
	f.alarm = f.reviewAt
	f.calls, f.open = append(f.calls, calls...), len(calls)
	for _, call := range calls {
		f.wakeBy(call.Deadline)
		call.pending = len(call.Commands)
		if call.pending == 0 {
			f.open--
			f.news.Complete = append(f.news.Complete, call)
		}
		for i := range call.Commands {
			call.Commands[i].call = call
			f.ready = append(f.ready, &call.Commands[i])
		}
	}
	if f.Near != nil {
		f.lookNear()
	}
}

// advance does all that can be done without waiting.
func (f *flight) advance() {
	if !f.now.Before(f.alarm) {
		f.ring()
	}
	for f.cutShort || len(f.ready) > 0 {
		if f.cutShort {
			f.cutEnded()
		}
		f.dispatch()
	}
}

// collect acts on the batches that came back and the fills that ended.
func (f *flight) collect() {
	f.returned = f.inbox.Take(empty(f.returned))
	for _, b := range f.returned {
		if h := f.hops[b.Tag]; h != nil {
			f.settle(h, b.Err)
		}
	}
	if len(f.corrections) > 0 {
		f.Cluster.ApplyMoved(f.corrections)
		f.corrections = f.corrections[:0]
	}
	if len(f.following) > 0 {
		f.pollFills()
	}
}

func (f *flight) wakeBy(t time.Time) {
	if t.Before(f.alarm) {
		f.alarm = t
	}
}

// succeed gives c its reply, which came on lane.
func (f *flight) succeed(c *Command, reply resp.Value, lane cluster.ConnKind) {
	c.Reply = reply
	f.finish(c, lane)
}

// fail gives c its error.
func (f *flight) fail(c *Command, err Error) {
	err.Slot, err.MaybeRan = c.Slot, c.past().maybeRan
	f.failWith(c, &err)
}

func (f *flight) failWith(c *Command, err *Error) {
	c.Err = err
	f.finish(c, cluster.ReadConn)
	if c.call.FailFast {
		f.end(c.call, err)
	}
}

func (f *flight) finish(c *Command, lane cluster.ConnKind) {
	c.done = true
	if f.Near != nil {
		f.tellNear(c, lane)
	}
	call := c.call
	if call.pending--; call.pending > 0 {
		return
	}
	if call.hedges != nil {
		call.hedges.Close()
	}
	f.open--
	f.news.Complete = append(f.news.Complete, call)
}

// land lets go of everything, so that the flight can carry other calls. It
// reports whether the connections have let go too.
func (f *flight) land() (released bool) {
	for _, h := range f.hops {
		if h != nil { // It lost to a hedge, or the hedge lost to it.
			f.drop(h, h.Withdraw())
		}
	}
	for _, p := range f.paused {
		p.release()
	}
	if released = !f.littered; !released {
		f.waiter, f.littered = newWaiter(), false
	}
	f.ctx, f.view = nil, nil
	f.calls, f.hops, f.paused = empty(f.calls), empty(f.hops), empty(f.paused)
	f.following, f.returned = empty(f.following), empty(f.returned)
	return released
}

// maxKept is the most elements of a slice that is kept for reuse.
const maxKept = 1 << 14

// empty returns s for reuse, holding on to nothing.
func empty[T any](s []T) []T {
	if cap(s) > maxKept {
		return nil
	}
	return slices.Delete(s, 0, len(s))
}
