package routing

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// An executor is the event loop that runs a set of calls, on one goroutine.
//
// Its parts take arguments and return results, and none points back at it. Only
// the executor completes a command or makes it ready again. This file follows a
// command from start to finish; executor_timer.go has the work that time triggers.
type executor struct {
	*shared
	started time.Time
	now     time.Time // read once for each wake-up
	// nextCheck is when slow hops are next checked.
	nextCheck time.Time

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
		near:   nearReads{cache: s.Near, wake: inbox.Ready},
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
	if c.call.skips(e.started, e.uncovered.Add(e.now)) {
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
	// An eventual read can still be hedged, or sent again, to another node.
	hasOtherNode := h.shard >= 0 && e.picker.pickReadNode(int(h.shard), h.node) != nil
	if cause == nil || h.isHedge {
		return false
	}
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

// handleReplies classifies each command of a hop that is over, and applies the
// decision. err says why not all commands were answered.
func (e *executor) handleReplies(h *hop, err error) {
	var refusal decision
	// A short loop of its own lets the CPU fetch the commands from memory in parallel.
	for entry := range h.waiting() {
		entry.inflightHops--
	}
	h.noteReturn()
	for entry := range h.waiting() {
		if reply := h.plainReply(entry); reply != nil {
			e.sizes.observe(entry.Command, reply, entry.expectedBytes)
			e.deliver(entry.Command, reply, h.accountOf(entry), h.route)
			continue
		}
		o := h.outcomeOf(entry, err)
		o.primaryResponsive = h.conn == cluster.ReplicaConn && isResponsive(e.picker.primaryOf(entry.Command))
		if o.ranWithoutMulti || o.miscounted || o.isCut() {
			entry.markUnanswered()
		}
		d := classify(entry.Spec, entry.Kind, entry.Slot, o)
		if d.cause == ClusterDown || d.cause == Full || d.cause == Refused {
			refusal = d
		}
		h.noteOutcome(entry, d, o)
		e.sizes.learn(entry, o)
		e.apply(d, h, entry, o)
	}
	if refusal.err != nil {
		h.node.Stats.Fail(refusal.err)
	} else if err == nil {
		h.node.Refusals(h.conn).End()
	}
	h.endSpans()
	e.hops.recycle(h)
}

// apply carries out a decision on the command of entry.
func (e *executor) apply(d decision, h *hop, entry *hopEntry, o outcome) {
	c := entry.Command
	switch {
	case o.isPart && (d.action == deliver || o.dropped != nil):
		e.finishPart(h, entry)
		return
	case d.action == deliver:
		e.deliver(c, o.reply, h.accountOf(entry), h.route)
		return
	case d.action == awaitOtherHop:
		return
	}
	state, reason := c.mutableState(), reasonAfter(d, o)
	if d.err != nil {
		state.lastErr = &Error{Cause: d.cause, Node: h.node, Err: d.err}
	}
	if d.action != sendScript && d.action != useFallback && d.action != sendRest {
		state.askTarget = nil // An ASK holds for one attempt.
	}
	switch d.action {
	case fail:
		state.maybeRan = state.maybeRan && !d.ran
		e.fail(c, *state.lastErr)
	case follow:
		e.follow(c, d.redirect, h.node)
	case retryWithBackoff:
		e.Cluster.Refresh()
		if d.cause == ClusterDown && c.call.skips(e.started, h.node.Refusals(h.conn).Add(e.now)) {
			e.fail(c, *state.lastErr)
			return
		}
		h.node.Stats.Retries.Add(1)
		e.retryAfterBackoff(c, h.node, reason)
	case retry, retryOnPrimary, retryAlone:
		h.node.Stats.Retries.Add(1)
		state.primaryOnly = state.primaryOnly || d.action == retryOnPrimary
		if d.action == retryAlone {
			separateAfterCut(c, h, e.now)
		}
		e.retryNow(c, reason)
	case confirm:
		state.primaryOnly = true
		e.retryNow(c, reason)
	case sendRest:
		e.retryNow(c, reason)
	case sendScript:
		state.needsSource = true
		e.retryNow(c, reason)
	case ungroup:
		if o.isPart {
			e.ready = append(e.ready, c.extra.queue.split(c, reason))
			return
		}
		state.ungrouped = true
		if d.groupDenied {
			e.refusedGroups.add(c.Spec.Group, e.now)
		}
		e.retryNow(c, reason)
	case useFallback:
		c.Spec, state.needsSource, state.lastErr = c.Spec.OnWrongType, false, nil
		e.retryNow(c, reason)
	}
}

const (
	// freeRedirects are followed without backoff. The end of a migration can take three.
	freeRedirects = 4
	// maxVisited bounds the nodes that an error lists.
	maxVisited = 8
)

// follow records where a redirect points, and makes c ready again. The next
// dispatch then picks that node.
func (e *executor) follow(c *Command, r topology.Redirect, from *cluster.Node) {
	state := c.mutableState()
	state.redirects++
	for _, addr := range []topology.Addr{from.Addr, r.To} {
		if name := addr.String(); len(state.visited) < maxVisited && !slices.Contains(state.visited, name) {
			state.visited = append(state.visited, name)
		}
	}

	reason, known := reasonMoved, r.To.Host != topology.UnknownHost
	if r.Ask {
		// ASK does not change the topology: until the migration ends, the slot's
		// other keys may still be on its current primary.
		from.Stats.Asked.Add(1)
		if known {
			state.askTarget = e.Cluster.Node(r.To)
		} else {
			state.askTarget = e.picker.guessAskTarget(r.To.Port, from)
		}
		reason, known = reasonAsk, state.askTarget != nil
	} else {
		from.Stats.Moved.Add(1)
		if r.To == from.Addr {
			// The address has been pointed at the new primary, as managed services do.
			e.Cluster.Reconnect(from, state.lastErr.Err)
		}
		if known {
			// collect applies this to the topology before c is dispatched again.
			e.moved = append(e.moved, r)
		}
	}

	if known && state.redirects <= freeRedirects {
		e.retryNow(c, reason)
		return
	}
	state.lastErr.Err = fmt.Errorf("%d redirects did not settle, among %s; the last was %w",
		state.redirects, strings.Join(state.visited, ", "), state.lastErr.Err)
	if target := state.askTarget; target != nil {
		// An unreachable target sends c back to the slot's owner, which repeats the ASK.
		if err := target.Failure(); err != nil {
			state.lastErr = &Error{Cause: Unreachable, Node: target, Err: err}
		}
	}
	e.Cluster.Refresh()
	e.retryAfterBackoff(c, from, reason)
}

func (e *executor) retryNow(c *Command, reason hopReason) {
	c.newAttempt(reason)
	e.ready = append(e.ready, c)
}

// retryAfterBackoff retries c after a delay, or fails it if it cannot wait. node
// has refused it, and is nil if its slot has no primary.
func (e *executor) retryAfterBackoff(c *Command, node *cluster.Node, reason hopReason) {
	c.newAttempt(reason)
	until, err := e.backoff.add(c, node, e.started, e.now)
	e.timer.wakeBy(until)
	if err != nil {
		e.fail(c, *err)
		return
	}
	e.calls.markStalled(c.call)
}

// deliver completes c with a reply, which account has paid for so far. from is the zero
// route if the near cache has answered.
func (e *executor) deliver(c *Command, reply *resp.Value, account *budget.Account, from route) {
	result := c.Spec.result(reply)
	if err := c.call.accept(&result, account); err != nil {
		d := classifyDropped(c.Spec, c.Kind, err)
		c.mutableState().maybeRan = false
		e.fail(c, Error{Cause: d.cause, Node: from.node, Err: d.err})
		return
	}
	c.Reply = result
	if (len(result.Bytes) > resp.ShortString || result.Elems != nil) && !c.call.EarliestDeadline.IsZero() {
		c.call.keepTimeFor(&result)
		e.timer.wakeBy(c.call.Deadline)
	}
	if c.Spec.class == transaction {
		c.extra.node = from.node // For ErrorOf.
	}
	e.finish(c, from.conn)
}

// finishPart completes the commands of a slotQueue whose transaction the node has run.
func (e *executor) finishPart(h *hop, tx *hopEntry) {
	tx.done, tx.retry.maybeRan = true, false
	replies := h.elementsOf(tx.request)
	for i, c := range tx.extra.parts {
		o := outcome{from: h.node.Addr, conn: h.conn, sent: true}
		o.read(&replies[i])
		d := classify(c.Spec, c.Kind, c.Slot, o)
		h.noteOutcome(tx, d, o)
		if d.action == deliver {
			e.deliver(c, o.reply, h.accountOf(tx), h.route)
		} else {
			e.fail(c, Error{Cause: d.cause, Node: h.node, Err: d.err})
		}
	}
}

// fail completes c with an error.
func (e *executor) fail(c *Command, err Error) {
	err.Slot, err.MaybeRan = c.Slot, c.state().maybeRan && c.Kind.writes()
	e.failWith(c, &err)
}

func (e *executor) failWith(c *Command, err *Error) {
	if c.isQueuePart() {
		c.done = true
		for _, part := range c.extra.parts {
			e.fail(part, *err)
		}
		return
	}
	c.Err = err
	e.finish(c, cluster.ReadConn)
	if c.call.FailFast {
		e.calls.abort(c.call, err)
	}
}

func (e *executor) finish(c *Command, conn cluster.ConnKind) {
	if e.Near != nil {
		e.near.record(c, conn, e.now)
	}
	c.done = true
	if queue := c.extras().queue; queue != nil {
		e.ready = queue.commandDone(c, e.ready, e.sizes)
	}
	e.calls.commandDone(c.call)
}
