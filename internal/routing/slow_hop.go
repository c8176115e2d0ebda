package routing

import (
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// slowHopInterval is how often an unanswered hop is checked for a better route.
const slowHopInterval = 100 * time.Millisecond

// A slowHop is what is known about why a hop has not come back.
type slowHop struct {
	node  *cluster.Node
	conn  cluster.ConnKind
	state cluster.State // of its connection
	// replaced is set if its connection stays silent although a newer one is open,
	// and nodeIsFree if the node has also run a command on the newer one.
	replaced, nodeIsFree bool
	// blocked is set if it waits behind another hop's large reply.
	blocked bool
}

func inspectHop(h *hop) slowHop {
	s := slowHop{node: h.node, conn: h.conn, state: h.ConnState()}
	s.replaced, s.nodeIsFree = h.OnReplacedConn()
	return s
}

// delayError says why h has not come back.
func delayError(h *hop) *Error { return unansweredError(h.node, h.DelayCause()) }

// unansweredError returns the Error for a node that does not answer. One that is busy or loading
// refuses the CLUSTER SLOTS that each new connection starts with, so err may be that refusal.
func unansweredError(node *cluster.Node, err error) *Error {
	if reply, ok := errors.AsType[cluster.ReplyError](err); ok && isNotServing(reply.Code()) {
		return &Error{Cause: ClusterDown, Node: node, Err: err}
	}
	return &Error{Cause: Unreachable, Node: node, Err: err}
}

// isHealthy reports whether the hop's connection works, so that waiting is best.
func (s slowHop) isHealthy() bool { return !s.replaced && !s.blocked && s.state == cluster.Up }

// hasBetterTarget reports whether c would now be sent on another connection.
func (s slowHop) hasBetterTarget(c *Command, p *picker) bool {
	state := c.state()
	if s.replaced || s.blocked {
		return true
	}
	if state.askTarget != nil {
		return s.state.Failed() // The source may name another target by now.
	}
	shard := p.shardOf(c)
	if shard < 0 {
		return c.extras().node != nil
	}
	if s.conn == cluster.ReplicaConn {
		return p.pickReadNode(shard, s.node) != nil
	}
	if primary := p.view.Members[shard].Primary; primary != s.node {
		return c.Slot != anySlot || primary.ConnState(cluster.ReadConn) == cluster.Up
	}
	if c.Kind == TrackedRead {
		return s.conn == cluster.TrackingConn && s.state.Failed() && isResponsive(s.node)
	}
	if c.Kind != EventualRead || state.primaryOnly && !s.state.Failed() {
		return false
	}
	return s.conn == cluster.TrackingConn && s.state.Failed() || p.pickReadNode(shard, s.node) != nil
}

// maxCopies bounds a command's hedges and its resends for silence together. The last is
// kept for a connection that has been given up.
const maxCopies = 2

// canResendUnanswered reports whether c may be resent while an earlier send is
// unanswered. Resends are limited because c itself may be slow, and would then
// stall the next node too.
func (s slowHop) canResendUnanswered(c *Command) bool {
	switch resent, copies := c.state().resent, c.state().copies; {
	case c.Kind == AtMostOnceWrite || copies >= maxCopies:
		return false
	case c.Kind.writes() && c.extras().queue != nil:
		return false // The first copy could run after a later command on its key.
	case s.blocked:
		return !resent && !c.Kind.writes()
	case c.Spec.class == userScript && s.replaced:
		// A node that is still running the script would run the copy right after it.
		return !resent && s.nodeIsFree
	case c.Spec.class == userScript:
		return !resent && c.Slot != anySlot
	default:
		return !resent && copies == 0 || s.replaced || s.state.Failed()
	}
}
