package routing

import (
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster"
)

var retryDelays = backoff.Policy{First: 4 * time.Millisecond, Max: 100 * time.Millisecond}

// retryMargin returns how much time must be left for another hop to be tried.
//
// A write is not retried just before its deadline: if it timed out in flight, the
// caller would get OUTCOME_UNKNOWN in place of the real error. The margin grows
// with the time waited, because a node that is loading also replies slowly.
func retryMargin(kind Kind, waited time.Duration) time.Duration {
	const least, most = 10 * time.Millisecond, 250 * time.Millisecond
	if !kind.writes() {
		return least
	}
	return min(max(waited/10, least), most)
}

// A backoffQueue holds the commands that wait to be retried.
type backoffQueue struct{ groups []backoffGroup }

// A backoffGroup is commands that one node refused at the same time. They are
// retried as one batch, and until then count towards that node's limits.
type backoffGroup struct {
	commands []*Command
	node     *cluster.Node // nil if their slots have no node
	loads    []cluster.Load
	since    time.Time
	until    time.Time
}

// add queues c, which node has refused, and returns when it is due. If c cannot
// wait, add returns the error with which it must fail. Its call began at started.
func (q *backoffQueue) add(c *Command, node *cluster.Node, started, now time.Time) (until time.Time, err *Error) {
	state := c.mutableState()
	state.backoffs++
	g := q.groupFor(node, now, state.backoffs)
	switch {
	case g.until.Add(retryMargin(c.Kind, now.Sub(started))).After(c.call.Deadline):
		return g.until, state.lastErr
	case c.call.underPressure():
		return g.until, &Error{Cause: Overloaded, Node: node, Err: errMemoryPressure}
	}
	if node != nil {
		load := cluster.Load{Writes: c.Kind.writes()}
		if len(g.commands) == 0 || g.commands[len(g.commands)-1].call != c.call {
			load.Calls = 1
		}
		load.Add(c.argBytes())
		if err := node.Reserve(&load); err != nil {
			return g.until, &Error{Cause: Overloaded, Node: node, Err: err}
		}
		g.loads = append(g.loads, load)
	}
	g.commands = append(g.commands, c)
	return g.until, nil
}

func (q *backoffQueue) groupFor(node *cluster.Node, now time.Time, backoffs int) *backoffGroup {
	index := slices.IndexFunc(q.groups, func(g backoffGroup) bool { return g.node == node && g.since.Equal(now) })
	if index < 0 {
		index = len(q.groups)
		q.groups = append(q.groups, backoffGroup{node: node, since: now, until: now.Add(retryDelays.Delay(backoffs))})
	}
	return &q.groups[index]
}

// takeDue appends the commands whose backoff is over to ready. It also returns
// when the next are due, or latest if that is earlier.
func (q *backoffQueue) takeDue(now, latest time.Time, ready []*Command) ([]*Command, time.Time) {
	q.groups = slices.DeleteFunc(q.groups, func(g backoffGroup) bool {
		if now.Before(g.until) {
			if g.until.Before(latest) {
				latest = g.until
			}
			return false
		}
		g.release()
		ready = append(ready, g.commands...)
		return true
	})
	return ready, latest
}

func (q *backoffQueue) reset() {
	for i := range q.groups {
		q.groups[i].release()
	}
	q.groups = emptied(q.groups)
}

func (g *backoffGroup) release() {
	for _, load := range g.loads {
		g.node.Release(load)
	}
}
