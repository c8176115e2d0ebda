package routing

import (
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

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
	c.Tracked = conn == cluster.TrackingConn
	if e.Near != nil {
		e.near.record(c, e.now)
	}
	c.done = true
	if queue := c.extras().queue; queue != nil {
		e.ready = queue.commandDone(c, e.ready, e.sizes)
	}
	e.calls.commandDone(c.call)
}
