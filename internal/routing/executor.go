package routing

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// An executor is the event loop that runs a set of calls, on one goroutine.
//
// Its parts take arguments and return results, and none points back at it. Only
// the executor completes a command or makes it ready again. This file has the loop, and
// sends; executor_reply.go acts on what comes back, executor_timer.go on what time
// triggers, and executor_finish.go completes commands.
type executor struct {
	*shared
	started time.Time
	now     time.Time // read once for each wake-up
	// nextCheck is when slow hops are next checked.
	nextCheck time.Time

	owner   Owner
	calls   callSet
	ready   []*Command // to be sent in the next round
	moved   []topology.Redirect
	sorter  slotSorter
	near    nearReads
	picker  picker
	hops    hopSet
	backoff backoffQueue
	timer   wakeTimer
	tracer  hopTracer
}

func newExecutor(s *shared) *executor {
	inbox := cluster.NewInbox()
	return &executor{
		shared: s,
		near:   nearReads{cache: s.Near, cluster: s.Cluster, wake: inbox.Ready},
		picker: picker{zone: s.Zone},
		hops:   hopSet{inbox: inbox},
		tracer: hopTracer{tracer: s.Tracer},
	}
}

// run is the loop. It returns when every command is done.
func (e *executor) run(ctx context.Context, calls []*Call, now time.Time, onProgress func(Progress)) {
	e.start(calls, now)
	for {
		if e.timer.isDue(e.now) {
			e.onTimer()
		}
		for e.calls.hasAborted || len(e.ready) > 0 {
			e.failAborted()
			e.dispatch()
		}
		e.calls.report(onProgress)
		if e.calls.open == 0 {
			return
		}
		var err error
		if e.now, err = e.timer.wait(ctx, e.hops.inbox); err != nil {
			e.calls.abortAll(&Error{Cause: Canceled, Err: err})
		}
		e.collect()
	}
}

// start makes the calls' commands ready, except those that wait for an earlier
// command on their key, or that the near cache serves.
func (e *executor) start(calls []*Call, now time.Time) {
	e.started, e.now, e.nextCheck = now, now, now.Add(slowHopInterval)
	e.timer.nextWake = e.nextCheck
	if e.expired.Load() {
		e.timer.nextWake = now
	}
	e.tracer.begin(calls)
	for _, call := range calls {
		e.calls.add(call)
		e.timer.wakeBy(call.Deadline)
		if len(call.Commands) == 1 {
			e.ready = append(e.ready, &call.Commands[0])
			continue
		}
		var sharingSlots []*Command
		e.ready, sharingSlots = e.sorter.split(call.Commands, e.ready)
		if call.Ordered {
			e.ready = startInOrder(sharingSlots, e.ready, e.sizes)
		} else {
			e.ready = e.sorter.appendSorted(sharingSlots, e.ready)
		}
	}
	if e.Near != nil {
		e.ready = slices.DeleteFunc(e.ready, func(c *Command) bool {
			reply, result := e.near.lookup(c, now)
			if result == nearHit {
				c.call.nearHits++
				e.deliver(c, &reply, new(budget.Account), route{})
			}
			return result != nearSend
		})
		e.near.countLookups()
	}
}

// dispatch sends the ready commands, in one hop for each target.
func (e *executor) dispatch() {
	e.picker.begin(e.Cluster.View(), e.now)
	// Not a range loop: a command that fails here can make others ready.
	for i := 0; i < len(e.ready); i++ { //nolint:intrange // See above.
		c := e.ready[i]
		if c.done || c.call.abortErr != nil {
			continue
		}
		state := c.state()
		if state.blocked {
			e.fail(c, *state.lastErr)
			continue
		}
		to := e.picker.pick(c)
		if to.node == nil {
			e.handleNoNode(c)
			continue
		}
		expected := e.sizes.expect(c)
		to.large, to.afterCut = int(expected)+c.argBytes() >= cluster.LargeLoad, state.cutNode == to.node
		to.writesInTransaction = c.Spec.class == transaction && c.Kind.writes()
		e.hops.add(to, c, expected)
	}
	e.ready = emptied(e.ready)
	e.sendHops()
}

// handleNoNode deals with a command for which the topology has no primary.
func (e *executor) handleNoNode(c *Command) {
	if node := c.extras().node; node != nil && c.Spec.class == nodeQuery {
		e.fail(c, Error{Cause: Unreachable, Node: node, Err: errNotPrimary})
		return
	}
	e.Cluster.Refresh()
	err := Error{Cause: ClusterDown, Err: errUncovered}
	if cause := e.Cluster.Discovery().Err; cause != nil && len(e.picker.view.Shards) == 0 {
		err.Err = fmt.Errorf("no topology is loaded: %w", cause)
		if cluster.IsRefused(cause) {
			err.Cause = Refused
			e.fail(c, err)
			return
		}
	}
	if c.call.skips(e.started, e.picker.view.Since) {
		e.fail(c, err)
		return
	}
	c.mutableState().lastErr = &err
	e.retryAfterBackoff(c, nil, reasonUncovered)
}

func (e *executor) sendHops() {
	useGroup := func(g *Group) bool { return !e.refusedGroups.has(g, e.now) }
	for h := range e.hops.takeUnsent(e.now) {
		stalled := h.node.IsStalled(h.conn)
		if stalled && e.skipOutage(h) {
			e.hops.recycle(h)
			continue
		}
		h.encode(useGroup)
		h.Concurrent = e.Concurrent != nil && e.Concurrent()
		e.tracer.start(h)
		h.hedgeAt = hedgeTime(h, &e.picker)
		if !h.hedgeAt.IsZero() {
			e.timer.wakeBy(h.hedgeAt)
		}
		err := errMemoryPressure
		if !stalled || !e.markStalled(h) {
			err = h.node.Send(h.conn, &h.Batch, e.now)
		}
		if err != nil {
			e.handleReplies(h, err)
		}
	}
}

// skipOutage fails the commands of an unsent hop whose calls do not wait for its node's
// outage. It reports whether that leaves none.
func (e *executor) skipOutage(h *hop) bool {
	since, cause := h.node.Outage(h.conn, e.now)
	if cause == nil || h.isHedge || cluster.IsRefused(cause) { // Send fails at once after a refusal.
		return false
	}
	// An eventual read can still be hedged, or sent again, to another node.
	hasOtherNode := h.shard >= 0 && e.picker.pickReadNode(int(h.shard), h.node) != nil
	err := *unansweredError(h.node, cause)
	h.entries = slices.DeleteFunc(h.entries, func(entry hopEntry) bool {
		skip := entry.call.skips(e.started, since) && (entry.Kind != EventualRead || !hasOtherNode)
		if skip {
			e.fail(entry.Command, err)
		}
		return skip
	})
	return len(h.entries) == 0
}

// markStalled marks the calls that wait for h, whose node is not serving. It
// reports whether memory is too tight for one of them to wait.
func (e *executor) markStalled(h *hop) (underPressure bool) {
	for entry := range h.waiting() {
		e.calls.markStalled(entry.call)
		underPressure = underPressure || entry.call.underPressure()
	}
	return underPressure
}

// collect handles what woke the executor: hops that came back, hops that are
// blocked behind a large reply, and near-cache fills that ended.
func (e *executor) collect() {
	e.picker.begin(e.Cluster.View(), e.now)
	for h := range e.hops.takeReturned() {
		e.handleReplies(h, h.Err)
	}
	if len(e.moved) > 0 {
		e.Cluster.ApplyMoved(e.moved)
		e.moved = e.moved[:0]
	}
	if e.hops.inbox.TakeBlocked() {
		e.rerouteBlocked()
	}
	e.near.poll(e.now, func(c *Command, reply resp.Value, result nearResult) {
		switch result {
		case nearHit:
			c.call.sharedReads++
			e.deliver(c, &reply, new(budget.Account), route{})
		case nearSend:
			e.ready = append(e.ready, c)
		}
	})
}
