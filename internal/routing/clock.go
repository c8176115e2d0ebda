package routing

import (
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// reviewInterval is how often a hop that is late is checked for a better way.
const reviewInterval = 100 * time.Millisecond

// errTimeUp is the ending of a call whose deadline has come. Each of its commands
// then fails with what was holding it up.
var errTimeUp = &Error{Cause: Expired, Err: errors.New("the deadline passed before anything was sent")}

// ring does what is due, and sets the alarm for what is due next.
func (f *flight) ring() {
	review := !f.now.Before(f.reviewAt)
	if review {
		f.reviewAt = f.now.Add(reviewInterval)
	}
	f.alarm = f.reviewAt
	for _, call := range f.calls {
		if !f.now.Before(call.Deadline) || f.hurried.Load() {
			f.end(call, errTimeUp)
		} else if call.pending > 0 {
			f.wakeBy(call.Deadline)
		}
	}
	if f.cutShort {
		f.cutEnded()
	}
	f.resume()
	f.begin()
	if review {
		f.stopFollowing()
	}
	for _, h := range f.hops {
		if h != nil && review && f.now.Sub(h.sentAt) >= reviewInterval/2 {
			f.review(h)
		}
	}
	f.hedgeLate()
}

// end marks call to be cut short, if it is not complete.
func (f *flight) end(call *Call, ending *Error) {
	if call.pending > 0 && call.ending == nil {
		call.ending, f.cutShort = ending, true
	}
}

// cutEnded fails the pending commands of the calls that have ended.
func (f *flight) cutEnded() {
	ended := func(c *Command) bool { return c.call.ending != nil }
	for _, h := range f.hops {
		if h == nil || !h.any(ended) {
			continue
		}
		holdup := &Error{Cause: Unreachable, Node: h.node, Err: h.Holdup()}
		// A hop that has only just left, after pauses, is not why the time ran out.
		fresh := f.now.Sub(h.sentAt) < reviewInterval && h.node.LaneState(h.lane) == cluster.Up
		withdrawn := h.Withdraw()
		for c := range h.waiting() {
			if !ended(c) {
				if withdrawn {
					f.again(c, h.why)
				}
				continue
			}
			t := c.note()
			t.maybeRan = t.maybeRan || !withdrawn && c.Effect.writes()
			if c.call.ending == errTimeUp && (!fresh || t.pauses == 0) {
				t.last = holdup
			}
			f.cut(c)
		}
		if h.deserted() {
			f.drop(h, withdrawn)
		}
	}
	for _, call := range f.calls {
		for i := 0; call.ending != nil && call.pending > 0; i++ {
			if c := &call.Commands[i]; !c.done {
				f.cut(c)
			}
		}
	}
	f.cutShort = false
}

func (f *flight) cut(c *Command) {
	switch t, ending := c.past(), c.call.ending; {
	case ending == errTimeUp && t.follows:
		f.fail(c, Error{Cause: Unreachable, Node: f.primaryOf(c, nil), Err: cluster.SilenceError(f.now.Sub(f.started))})
	case ending == errTimeUp && t.last != nil:
		f.fail(c, *t.last)
	case ending == errTimeUp || ending.Cause == Canceled:
		f.fail(c, *ending)
	default: // Another command's error, with that command's slot.
		f.failWith(c, ending)
	}
}

// review frees the commands of a late hop that can now do better: on a newer
// connection, or on another node. A write that was sent stays, since its node
// may yet answer.
func (f *flight) review(h *hop) {
	stranded, state := h.Stranded(), h.node.LaneState(h.lane)
	if !stranded && state == cluster.Up {
		return
	}
	free := func(c *Command) bool { return stranded || f.betterOff(c, h, state) }
	if !h.any(free) {
		return
	}
	holdup := &Error{Cause: Unreachable, Node: h.node, Err: h.Holdup()}
	withdrawn := h.Withdraw()
	for c := range h.waiting() {
		if withdrawn || c.Effect != Write && free(c) {
			t := c.note()
			t.last, t.asked = holdup, nil
			t.maybeRan = t.maybeRan || !withdrawn && c.Effect.writes()
			h.node.Stats.Retries.Add(1)
			f.again(c, retry)
		}
	}
	if h.deserted() {
		f.drop(h, withdrawn)
	}
}

// betterOff reports whether c would now be routed away from h, whose lane is in
// a state other than Up.
func (f *flight) betterOff(c *Command, h *hop, state cluster.State) bool {
	t := c.past()
	if t.asked != nil {
		return state >= cluster.Suspect // The source may name another target by now.
	}
	shard := f.shardOf(c)
	if shard < 0 {
		return false
	}
	members := &f.view.Members[shard]
	if members.Primary != h.node {
		return c.Slot != anySlot || members.Primary.LaneState(cluster.Main) == cluster.Up
	}
	if c.Effect != EventualRead || t.primaryOnly && state <= cluster.Silent {
		return false
	}
	return t.missed || h.lane == cluster.Tracked && state > cluster.Silent || f.choose(members, h.node) != nil
}
