package diagnose

import (
	"context"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A MigratingSlot is on its way, key by key, from one primary to another.
type MigratingSlot struct {
	Slot     topology.Slot
	From, To topology.Addr
}

// MigratingSlots asks a node of a running server, on its own connection, which
// slots it is handing over or taking in. A node knows of no others.
func MigratingSlots(ctx context.Context, node *cluster.Node) ([]MigratingSlot, error) {
	text, err := node.ListNodes(ctx)
	if err != nil {
		return nil, err
	}
	addrs, moves := map[string]topology.Addr{}, []move(nil)
	for _, m := range parseMembers(text) {
		addrs[m.id] = m.addr
		if m.myself {
			addrs[m.id], moves = node.Addr, m.moves
		}
	}
	slots := make([]MigratingSlot, len(moves))
	for i, m := range moves {
		slots[i] = MigratingSlot{m.slot, addrs[m.from], addrs[m.to]}
	}
	return slots, nil
}
