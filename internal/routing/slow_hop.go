package routing

import "github.com/slotgate/slotgate/internal/cluster"

// review looks at a hop that is late.
func (f *flight) review(h *hop) {
	stranded, _ := h.OnReplacedConn()
	state := h.node.ConnState(h.lane)
	if !stranded && state == cluster.Up {
		return
	}
	f.reroute(h, stranded, state)
	if !h.deserted() && h.stalled() {
		f.stall(h)
	}
}

// reroute frees the commands that can now do better: on a newer connection, or
// on another node.
func (f *flight) reroute(h *hop, stranded bool, state cluster.State) {
	free := func(c *Command) bool { return stranded || f.betterOff(c, h, state) }
	if !h.any(free) {
		return
	}
	holdup := &Error{Cause: Unreachable, Node: h.node, Err: h.DelayCause()}
	f.recall(h, func(c *Command, withdrawn bool) {
		if withdrawn || c.mayBeDoubled(stranded, state) && free(c) {
			t := c.note()
			t.last, t.asked = holdup, nil
			if !withdrawn {
				c.unanswered()
			}
			h.node.Stats.Retries.Add(1)
			f.again(c, retry)
		}
	})
}

// mayBeDoubled reports whether c may go out again, although the node that has it
// may yet answer. That node may be late because of c, and so would the next.
func (c *Command) mayBeDoubled(stranded bool, state cluster.State) bool {
	switch resent := c.past().resent; {
	case c.Kind == AtMostOnceWrite:
		return false
	case c.Spec.foreign:
		return !resent && (stranded || c.Slot != anySlot)
	default:
		return !resent || stranded || state > cluster.Silent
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
		return c.Slot != anySlot || members.Primary.ConnState(cluster.ReadConn) == cluster.Up
	}
	if c.Kind != EventualRead || t.primaryOnly && state <= cluster.Silent {
		return false
	}
	return t.missed || h.lane == cluster.TrackingConn && state > cluster.Silent || f.choose(members, h.node) != nil
}
