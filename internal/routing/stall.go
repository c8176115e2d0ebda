package routing

import (
	"fmt"

	"github.com/slotgate/slotgate/internal/cluster"
)

// A call that waits for a sick node holds more than that node's limits count:
// its commands for other nodes, their replies, and the calls that came with it.
// So when memory is tight, it is the one to give way.

var errTight = fmt.Errorf("%w: it is not serving, and memory is tight (--max-inflight-bytes)", cluster.ErrOverloaded)

func (c *Call) tight() bool { return c.Account.Pool.UnderPressure() }

// stalled reports whether h has to wait for its node to recover.
func (h *hop) stalled() bool {
	state := h.node.ConnState(h.lane)
	return state >= cluster.Silent && state != cluster.Idle
}

// send queues h for its node. After an error, nothing was sent.
func (f *flight) send(h *hop) error {
	if h.stalled() {
		for c := range h.waiting() {
			if c.call.tight() {
				return errTight
			}
			f.markStalled(c.call)
		}
	}
	return h.node.Send(h.lane, &h.Batch, f.now)
}

// stall deals with a hop whose node has stopped serving since it was queued.
func (f *flight) stall(h *hop) {
	tight := false
	for c := range h.waiting() {
		tight = tight || c.call.tight()
		f.markStalled(c.call)
	}
	if !tight {
		return
	}
	f.recall(h, func(c *Command, withdrawn bool) {
		if withdrawn || !c.Kind.writes() {
			f.fail(c, Error{Cause: Overloaded, Node: h.node, Err: errTight})
		}
	})
}

func (f *flight) markStalled(call *Call) {
	if !call.Stalled {
		call.Stalled = true
		f.news.Stalled++
	}
}
