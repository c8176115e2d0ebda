package routing

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

const (
	// freeRedirects are followed at once. The end of a migration can take three.
	freeRedirects = 4
	// maxVisited bounds the nodes that an error lists.
	maxVisited = 8
)

// settle takes the next step for each command of a hop that is over. err says
// why not all were answered.
func (f *flight) settle(h *hop, err error) {
	var notable step
	for i, s := range h.seats {
		if !s.live() {
			continue
		}
		s.flying--
		if i < h.Answered && h.Commands[i].Reply.Kind == resp.String { // The usual case, in short.
			f.deliver(h, s.Command, &h.Commands[i].Reply)
			continue
		}
		o := outcome{from: h.node.Addr, sent: i < h.Sent, resent: s.past().resent, err: err}
		if i < h.Answered {
			if o.dropped = h.Commands[i].Dropped; o.dropped == nil {
				o.reply = &h.Commands[i].Reply
			}
		}
		step := next(s.Spec, s.Kind, s.Slot, o)
		if step.action == deliver {
			f.deliver(h, s.Command, o.reply)
			continue
		}
		if notable.action != follow {
			notable = step
		}
		if o.sent && i >= h.Answered {
			s.unanswered()
		}
		f.take(step, h, s.Command)
	}
	if notable.cause == ClusterDown || notable.cause == Full || notable.cause == Refused {
		h.node.Stats.Fail(notable.err)
	}
	if h.span != nil {
		endSpan(h, notable)
	}
	f.recycle(h)
}

func (f *flight) deliver(h *hop, c *Command, reply *resp.Value) {
	if h.lane == cluster.ReplicaConn && reply.Kind == resp.Null {
		// A replica reports a key that has migrated away as absent.
		c.note().missed, c.note().primaryOnly = true, true
		f.again(c, confirm)
		return
	}
	result := c.Spec.result(reply)
	if result.Kind == resp.String && !c.call.fits(len(result.Bytes)) {
		f.take(step{action: fail, cause: TooLarge, err: errResponseSize}, h, c)
		return
	}
	f.succeed(c, result, h.lane)
}

// take acts on a step other than deliver.
func (f *flight) take(s step, h *hop, c *Command) {
	if c.flying > 0 && s.action < follow {
		return // The other hop of a hedged read may do better.
	}
	t := c.note()
	t.last = &Error{Cause: s.cause, Node: h.node, Err: s.err}
	if h.lane == cluster.ReplicaConn && s.action <= follow && answers(f.primaryOf(c, h.node)) {
		// Only the primary's word counts against a slot or a key.
		t.primaryOnly = true
		s.action = resend
	}
	if h.lane == cluster.TrackingConn && h.Sent == 0 && s.cause == Refused {
		s.action = resend // On the main lane, now that this one is down.
	}
	if s.action != sendSource && s.action != fallBack {
		t.asked = nil
	}

	switch s.action {
	case fail:
		if s.cause == TooLarge || s.cause == WrongType || s.cause == ScriptFailed {
			t.maybeRan = false // It ran this time, and the error describes that.
		}
		f.fail(c, *t.last)
	case follow:
		f.follow(s.redirect, h, c)
	case sendSource:
		if t.sendSource { // A node cannot lack a script that it was just sent.
			f.pause(c, h.node)
			return
		}
		t.sendSource = true
		f.again(c, retry)
	case fallBack:
		c.Spec, t.sendSource, t.last = c.Spec.OnWrongType, false, nil
		f.again(c, retry)
	case pause:
		h.node.Stats.Retries.Add(1)
		f.Cluster.Refresh()
		f.pause(c, h.node)
	default:
		h.node.Stats.Retries.Add(1)
		f.again(c, retry)
	}
}

// primaryOf returns the primary of c's slot, or else fallback.
func (f *flight) primaryOf(c *Command, fallback *cluster.Node) *cluster.Node {
	view := f.Cluster.View()
	if shard := view.Owner(c.Slot); shard >= 0 {
		return view.Members[shard].Primary
	}
	return fallback
}

// again routes c anew. Any hop that it is still in loses its say.
func (f *flight) again(c *Command, why reason) {
	c.unseat(why)
	f.ready = append(f.ready, c)
}

func (c *Command) unseat(why reason) {
	c.note().why = why
	c.attempt++
	c.flying = 0
}

func (f *flight) follow(r topology.Redirect, h *hop, c *Command) {
	t := c.note()
	t.redirects++
	for _, addr := range []topology.Addr{h.node.Addr, r.To} {
		if name := addr.String(); len(t.visited) < maxVisited && !slices.Contains(t.visited, name) {
			t.visited = append(t.visited, name)
		}
	}

	why, known := moved, r.To.Host != topology.UnknownHost
	if r.Ask {
		// ASK leaves the topology alone: until the migration ends, the slot's
		// other keys may still be on its current primary.
		why = ask
		h.node.Stats.Asked.Add(1)
		if known {
			t.asked = f.Cluster.Node(r.To)
		} else {
			t.asked = f.guess(r.To.Port, h.node)
			known = t.asked != nil
		}
	} else {
		h.node.Stats.Moved.Add(1)
		if known {
			f.corrections = append(f.corrections, r)
		}
	}

	if known && t.redirects <= freeRedirects {
		f.again(c, why)
		return
	}
	t.last.Err = fmt.Errorf("%d redirects did not settle, among %s; the last was %w",
		t.redirects, strings.Join(t.visited, ", "), t.last.Err)
	f.Cluster.Refresh()
	f.pause(c, h.node)
	t.why = why
}

// guess picks a primary that an ASK without a host may mean. A wrong guess
// costs only a hop: a node that is not importing the slot answers MOVED.
func (f *flight) guess(port int, source *cluster.Node) *cluster.Node {
	members := f.Cluster.View().Members
	for _, i := range rand.Perm(len(members)) {
		if n := members[i].Primary; n != source && n.Addr.Port == port {
			return n
		}
	}
	return nil
}
