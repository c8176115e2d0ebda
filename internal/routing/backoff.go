package routing

import (
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster"
)

var pauses = backoff.Policy{First: 4 * time.Millisecond, Max: 100 * time.Millisecond}

// lastChance returns the least time in which another hop is tried. A write that
// time overtook on its way would trade a known cause for an unknown outcome, and
// a node that has refused for long, as while it loads, is slow to refuse too.
func lastChance(effect Kind, waited time.Duration) time.Duration {
	const least, most = 10 * time.Millisecond, 250 * time.Millisecond
	if !effect.writes() {
		return least
	}
	return min(max(waited/10, least), most)
}

// A pausing is commands that one node turned away together. They come back
// together, as one batch, and meanwhile count as waiting for that node.
type pausing struct {
	commands []*Command
	node     *cluster.Node // nil if their slots have none
	loads    []cluster.Load
	since    time.Time
	until    time.Time
}

func (p *pausing) release() {
	for _, load := range p.loads {
		p.node.Release(load)
	}
}

// pause routes c again after a while, or fails it with its last error if there
// is no time for that.
func (f *flight) pause(c *Command, node *cluster.Node) {
	c.unseat(retry)
	t := c.note()
	t.pauses++
	index := slices.IndexFunc(f.paused, func(p pausing) bool { return p.node == node && p.since.Equal(f.now) })
	if index < 0 {
		index = len(f.paused)
		f.paused = append(f.paused, pausing{node: node, since: f.now, until: f.now.Add(pauses.Delay(t.pauses))})
	}
	p := &f.paused[index]
	f.wakeBy(p.until)
	if p.until.Add(lastChance(c.Kind, f.now.Sub(f.started))).After(c.call.Deadline) {
		f.fail(c, *t.last)
		return
	}
	if c.call.tight() {
		f.fail(c, Error{Cause: Overloaded, Node: node, Err: errTight})
		return
	}
	f.markStalled(c.call)
	if node != nil {
		var load cluster.Load
		if len(p.commands) == 0 || p.commands[len(p.commands)-1].call != c.call {
			load.Calls = 1
		}
		load.Add(c.Spec.head, c.Args)
		if err := node.Reserve(&load); err != nil {
			f.fail(c, Error{Cause: Overloaded, Node: node, Err: err})
			return
		}
		p.loads = append(p.loads, load)
	}
	p.commands = append(p.commands, c)
}

// resume readies the commands whose pause is over.
func (f *flight) resume() {
	f.paused = slices.DeleteFunc(f.paused, func(p pausing) bool {
		if f.now.Before(p.until) {
			f.wakeBy(p.until)
			return false
		}
		p.release()
		f.ready = append(f.ready, p.commands...)
		return true
	})
}
