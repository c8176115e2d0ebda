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
		holdup := &Error{Cause: Unreachable, Node: h.node, Err: h.DelayCause()}
		// A hop that has only just left, after pauses, is not why the time ran out.
		fresh := f.now.Sub(h.sentAt) < reviewInterval && h.node.ConnState(h.lane) == cluster.Up
		f.recall(h, func(c *Command, withdrawn bool) {
			if !ended(c) {
				if withdrawn {
					f.again(c, retry)
				}
				return
			}
			if !withdrawn {
				c.unanswered()
			}
			if t := c.note(); c.call.ending == errTimeUp && (!fresh || t.pauses == 0) {
				t.last = holdup
			}
			f.cut(c)
		})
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
