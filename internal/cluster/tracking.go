package cluster

import (
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Tracker is told when a value that was read on a TrackingConn is out of date. Its
// methods are called from connections, and must not block.
type Tracker interface {
	// KeyChanged says that key was written, expired, evicted or migrated.
	KeyChanged(key []byte)
	// SlotChanged says that any key of slot may have changed without a KeyChanged.
	SlotChanged(slot topology.Slot)
}

// Trackers tells several Trackers, which then share the same connections.
type Trackers []Tracker

// KeyChanged implements Tracker.
func (all Trackers) KeyChanged(key []byte) {
	for _, t := range all {
		t.KeyChanged(key)
	}
}

// SlotChanged implements Tracker.
func (all Trackers) SlotChanged(slot topology.Slot) {
	for _, t := range all {
		t.SlotChanged(slot)
	}
}

// invalidate passes on a push from a TrackingConn.
func (n *Node) invalidate(push resp.Value) {
	if len(push.Elems) != 2 || push.Elems[0].Text() != "invalidate" {
		return
	}
	keys := push.Elems[1]
	if keys.Kind == resp.Null { // A flush.
		n.untrack()
	}
	for _, key := range keys.Elems {
		n.config.Tracker.KeyChanged(key.Bytes)
	}
}

// untrack reports every slot of the primary at addr as changed.
func (c *Cluster) untrack(addr topology.Addr) {
	current := c.View().Topology
	c.slotsChanged(func(slot topology.Slot) bool { return current.Primary(slot) == addr })
}

func (c *Cluster) slotsChanged(changed func(topology.Slot) bool) {
	if c.config.Tracker == nil {
		return
	}
	for slot := range topology.Slot(topology.NumSlots) {
		if changed(slot) {
			c.config.Tracker.SlotChanged(slot)
		}
	}
}
