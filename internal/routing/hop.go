package routing

import (
	"iter"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
)

// A hop is one trip of some commands to one node.
type hop struct {
	cluster.Batch
	// seats has one entry for each of the batch's commands.
	seats []seat
	node  *cluster.Node
	lane  cluster.ConnKind
	why   reason

	sentAt    time.Time
	hedgeable bool
	hedgeAt   time.Time // zero if no hedge is to come
	span      trace.Span
}

// A seat is a command's place in a hop.
type seat struct {
	*Command
	attempt uint32
}

// live reports whether the command still waits for this hop.
func (s seat) live() bool { return !s.done && s.Command.attempt == s.attempt }

// waiting yields the commands that still wait for h.
func (h *hop) waiting() iter.Seq[*Command] {
	return func(yield func(*Command) bool) {
		for _, s := range h.seats {
			if s.live() && !yield(s.Command) {
				return
			}
		}
	}
}

func (h *hop) any(match func(*Command) bool) bool {
	for c := range h.waiting() {
		if match(c) {
			return true
		}
	}
	return false
}

func (h *hop) deserted() bool { return !h.any(func(*Command) bool { return true }) }

// add seats c.
func (h *hop) add(c *Command) {
	if len(h.seats) == 0 || h.seats[len(h.seats)-1].call != c.call {
		h.Calls++
	}
	command := cluster.Command{Head: c.Spec.head, Args: c.Args, Account: &c.call.Account}
	if t := c.trail; t != nil {
		command.Asking = t.asked != nil
		if t.sendSource {
			command.Head = c.Spec.source
		}
	}
	if h.why == hedge {
		command.Account = c.call.hedges
	}
	h.Commands = append(h.Commands, command)
	h.Operations++
	h.seats = append(h.seats, seat{c, c.attempt})
	c.flying++
}

// hopTo returns the hop being put together for a node's lane, or starts one.
func (f *flight) hopTo(node *cluster.Node, lane cluster.ConnKind, why reason) *hop {
	for _, h := range f.boarding {
		if h.node == node && h.lane == lane {
			return h
		}
	}
	var h *hop
	if last := len(f.spareHops) - 1; last >= 0 {
		h, f.spareHops = f.spareHops[last], f.spareHops[:last]
	} else {
		h = new(hop)
	}
	h.node, h.lane, h.why = node, lane, why
	f.boarding = append(f.boarding, h)
	return h
}

// launch sends the hops that were put together.
func (f *flight) launch() {
	for _, h := range f.boarding {
		h.Inbox, h.Tag, h.sentAt = f.inbox, len(f.hops), f.now
		h.Concurrent = f.Concurrent != nil && f.Concurrent()
		f.hops = append(f.hops, h)
		if f.traced {
			f.startSpan(h)
		}
		if h.hedgeable {
			f.planHedge(h)
		}
		if err := f.send(h); err != nil {
			f.settle(h, err)
		}
	}
	f.boarding = empty(f.boarding)
}

// recall takes h out of its node's queue, if it is still there, and has decide
// deal with each command. The hop ends if none of them stays.
func (f *flight) recall(h *hop, decide func(c *Command, withdrawn bool)) {
	withdrawn := h.Withdraw()
	for c := range h.waiting() {
		decide(c, withdrawn)
	}
	if h.deserted() {
		f.drop(h, withdrawn)
	}
}

// drop ends h before its batch has come back, unless it was withdrawn.
func (f *flight) drop(h *hop, withdrawn bool) {
	if h.span != nil {
		endUnanswered(h)
	}
	if withdrawn {
		f.recycle(h)
		return
	}
	// The connection may still be using the batch, so it is not reused.
	h.Abandon()
	h.seats, f.hops[h.Tag], f.littered = nil, nil, true
}

func (f *flight) recycle(h *hop) {
	f.hops[h.Tag] = nil
	*h = hop{Batch: cluster.Batch{Commands: empty(h.Commands)}, seats: empty(h.seats)}
	f.spareHops = append(f.spareHops, h)
}
