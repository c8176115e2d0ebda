package routing

import (
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// onTimer does the timed work that is due, and sets the timer for the next.
func (e *executor) onTimer() {
	checkDue := !e.now.Before(e.nextCheck)
	if checkDue {
		e.nextCheck = e.now.Add(slowHopInterval)
	}
	if e.expired.Load() {
		e.calls.abortAll(errDeadline)
	}
	if checkDue {
		e.calls.abortCanceled(e.owner)
	}
	e.picker.begin(e.Cluster.View(), e.now)
	e.timer.nextWake = e.calls.abortExpired(e.now, e.nextCheck)
	e.failAborted()
	e.ready, e.timer.nextWake = e.backoff.takeDue(e.now, e.timer.nextWake, e.ready)
	if checkDue {
		e.ready = e.near.giveUp(e.ready)
		for h := range e.hops.inflight() {
			if e.now.Sub(h.sentAt) >= slowHopInterval/2 {
				e.checkSlowHop(h)
			}
		}
	}
	e.hedgeLateHops()
}

// failAborted fails the pending commands of the calls that were aborted.
func (e *executor) failAborted() {
	if !e.calls.hasAborted {
		return
	}
	isAborted := func(c *Command) bool { return c.call.abortErr != nil }
	for h := range e.hops.inflight() {
		if !h.anyWaiting(isAborted) {
			continue
		}
		delay := delayError(h)
		// If a command was refused until just now, the refusal is why time ran out.
		justSent := e.now.Sub(h.sentAt) < slowHopInterval && h.ConnState() == cluster.Up
		e.withdrawHop(h, func(c *Command, unsent bool) {
			switch {
			case isAborted(c):
				if !unsent {
					c.markUnanswered()
				}
				if state := c.mutableState(); c.call.abortErr == errDeadline && (!justSent || state.backoffs == 0) {
					state.lastErr = delay
				}
				e.failAbortedCommand(c)
			case unsent:
				e.retryNow(c, reasonNotSent)
			}
		})
	}
	for _, call := range e.calls.calls {
		for i := 0; call.abortErr != nil && call.pending > 0; i++ {
			if c := &call.Commands[i]; !c.done {
				e.failAbortedCommand(c)
			}
		}
	}
	e.calls.hasAborted = false
}

func (e *executor) failAbortedCommand(c *Command) {
	switch state, abortErr := c.state(), c.call.abortErr; {
	case abortErr == errDeadline && state.awaitsFill:
		e.fail(c, Error{Cause: Unreachable, Node: e.picker.primaryOf(c), Err: cluster.SilenceError(e.now.Sub(e.started))})
	case abortErr == errDeadline && state.lastErr != nil:
		e.fail(c, *state.lastErr)
	case abortErr == errDeadline && e.expired.Load():
		e.fail(c, Error{Cause: Stopping, Err: errStopping})
	case abortErr == errDeadline || abortErr.Cause == Canceled:
		e.fail(c, *abortErr)
	default: // FailFast: another command's error, with that command's slot.
		e.failWith(c, abortErr)
	}
}

// checkSlowHop deals with a hop that has not come back.
func (e *executor) checkSlowHop(h *hop) {
	slow := inspectHop(h)
	if slow.isHealthy() {
		return
	}
	e.reroute(h, slow)
	if !h.hasWaiters() || !h.node.IsStalled(h.conn) || !e.markStalled(h) {
		return
	}
	// A write that was sent keeps waiting, or its outcome would become unknown.
	e.withdrawHop(h, func(c *Command, unsent bool) {
		if unsent || !c.Kind.writes() {
			e.fail(c, Error{Cause: Overloaded, Node: h.node, Err: errMemoryPressure})
		}
	})
}

// rerouteBlocked deals with the hops that wait behind another hop's large reply.
func (e *executor) rerouteBlocked() {
	for h := range e.hops.inflight() {
		if h.TakeBlocked() {
			e.reroute(h, slowHop{blocked: true})
		}
	}
}

// reroute retries the commands of h that another connection or node would now take.
func (e *executor) reroute(h *hop, slow slowHop) {
	hasBetterTarget := func(c *Command) bool { return slow.hasBetterTarget(c, &e.picker) }
	if !h.anyWaiting(hasBetterTarget) {
		return
	}
	delay, reason := delayError(h), reasonSilence
	if slow.blocked {
		reason = reasonBlocked
	}
	e.withdrawHop(h, func(c *Command, unsent bool) {
		if unsent || slow.canResendUnanswered(c) && hasBetterTarget(c) {
			state := c.mutableState()
			state.lastErr, state.askTarget = delay, nil
			if !unsent {
				c.markUnanswered()
				state.copies++
			}
			h.node.Stats.Retries.Add(1)
			e.retryNow(c, reason)
		}
	})
}

// withdrawHop takes h out of its node's queue, if it is still there, and calls
// decide for each waiting command. decide must retry or fail every command of a
// withdrawn hop; all of those are unsent. The hop ends if no command still waits.
func (e *executor) withdrawHop(h *hop, decide func(c *Command, unsent bool)) {
	withdrawn := h.Withdraw()
	for entry := range h.waiting() {
		decide(entry.Command, withdrawn || entry.request == notEncoded)
	}
	if !h.hasWaiters() {
		e.endHop(h, withdrawn)
	}
}

// endHop ends a hop whose batch has not come back.
func (e *executor) endHop(h *hop, withdrawn bool) {
	h.endSpans()
	if withdrawn || h.Abandon() {
		e.hops.recycle(h)
	} else {
		e.hops.abandon(h)
	}
}

// hedgeLateHops sends the eventual reads of each late hop to a second node.
func (e *executor) hedgeLateHops() {
	for late := range e.hops.inflight() {
		if late.hedgeAt.IsZero() {
			continue
		}
		if e.now.Before(late.hedgeAt) {
			e.timer.wakeBy(late.hedgeAt)
			continue
		}
		late.hedgeAt = time.Time{}
		second, reads := planHedge(late, &e.picker)
		late.node.Stats.Hedges.Add(uint64(len(reads)))
		for _, c := range reads {
			c.mutableState().copies++
			e.hops.add(second, c, e.sizes.expect(c)).isHedge = true
		}
	}
	e.sendHops()
}
