package keyscan

import (
	"slices"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Cursor is the progress of one scan.
type Cursor struct {
	prefix []byte
	// pending holds the slots that are not finished.
	pending slotSet
	// sourceScanned holds the migrations whose source has been scanned. A pass
	// over the target finishes their slots.
	sourceScanned []migration
	// pass is nil between passes.
	pass *pass
}

// A pass is one run of SCAN over one node, from its cursor 0 back to 0.
type pass struct {
	node, process fingerprint
	position      uint64 // the node's cursor

	// The slots that the pass covers. One whose state changes is dropped, and
	// stays pending for a later pass.
	stable     slotSet
	migrations []migration
}

// A migration is a slot whose keys are moving one by one.
type migration struct {
	slot topology.Slot
	// id is the same on the source and the target. It changes if the slot has
	// gone back to the source and is being moved again.
	id fingerprint
}

// maxMigrations bounds each list of migrations, and so the size of a cursor.
// Further migrating slots wait for a later pass.
const maxMigrations = 128

// newCursor returns the cursor of the first page. If the prefix has a complete
// hash tag, all of its keys are in one slot.
func newCursor(prefix []byte) *Cursor {
	c := &Cursor{prefix: prefix}
	if topology.HashTag(prefix) != nil {
		c.pending.add(topology.SlotOf(prefix))
	} else {
		c.pending = allSlots()
	}
	return c
}

// Done reports whether every slot is finished.
func (c *Cursor) Done() bool { return c.pending.isEmpty() }

// startPass starts a pass over the node, if that would advance any slot.
func (c *Cursor) startPass(node *nodeState) bool {
	p := &pass{node: node.id, process: node.process, stable: node.stable}
	p.stable.intersect(&c.pending)
	for _, m := range node.incoming {
		if slices.Contains(c.sourceScanned, m) && len(p.migrations) < maxMigrations {
			p.migrations = append(p.migrations, m)
		}
	}
	room := maxMigrations - len(c.sourceScanned)
	for _, m := range node.outgoing {
		if !c.pending.has(m.slot) || slices.Contains(c.sourceScanned, m.migration) || len(p.migrations) == maxMigrations {
			continue
		}
		if !hasSlot(c.sourceScanned, m.slot) { // Otherwise it replaces an outdated entry.
			room--
			if room < 0 {
				continue
			}
		}
		p.migrations = append(p.migrations, m.migration)
	}
	if p.isEmpty() {
		return false
	}
	c.pass = p
	return true
}

// finishPass records that the current pass has reached its end.
func (c *Cursor) finishPass() {
	c.pending.subtract(&c.pass.stable)
	for _, m := range c.pass.migrations {
		if slices.Contains(c.sourceScanned, m) {
			c.pending.remove(m.slot)
			continue
		}
		c.sourceScanned = slices.DeleteFunc(c.sourceScanned, func(old migration) bool { return old.slot == m.slot })
		if len(c.sourceScanned) < maxMigrations {
			c.sourceScanned = append(c.sourceScanned, m)
		}
	}
	c.sourceScanned = slices.DeleteFunc(c.sourceScanned, func(m migration) bool { return !c.pending.has(m.slot) })
	c.pass = nil
}

// keepUnchanged drops the slots whose state on the node is no longer that of
// the start of the pass. Another process keeps none: its SCAN has another order.
func (p *pass) keepUnchanged(node *nodeState) {
	if node.id != p.node || node.process != p.process {
		node = new(nodeState)
	}
	p.stable.intersect(&node.stable)
	p.migrations = slices.DeleteFunc(p.migrations, func(m migration) bool { return !node.isMoving(m) })
}

func (p *pass) covers(slot topology.Slot) bool {
	return p.stable.has(slot) || hasSlot(p.migrations, slot)
}

func (p *pass) isEmpty() bool { return p.stable.isEmpty() && len(p.migrations) == 0 }

// anySlot returns a slot of a pass that is not empty.
func (p *pass) anySlot() topology.Slot {
	for slot := range p.stable.all {
		return slot
	}
	return p.migrations[0].slot
}

func hasSlot(migrations []migration, slot topology.Slot) bool {
	return slices.ContainsFunc(migrations, func(m migration) bool { return m.slot == slot })
}
