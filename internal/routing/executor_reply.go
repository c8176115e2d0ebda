package routing

import (
	"fmt"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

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
