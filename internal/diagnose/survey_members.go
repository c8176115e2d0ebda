package diagnose

import (
	"cmp"
	"slices"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// parseMembers reads the reply to CLUSTER NODES, as far as it is valid.
func parseMembers(text string) []topology.ListedNode {
	members, _ := topology.ParseNodes(text)
	return members
}

// movesOf returns the slots that m marks as migrating or importing.
func movesOf(m topology.ListedNode) (moves []move) {
	for _, listed := range m.Migrations {
		moves = append(moves, move{slot: listed.Slot, from: listed.From, to: listed.To})
	}
	return moves
}

// announced returns the address that CLUSTER SLOTS would give for m: its
// hostname if other nodes are listed by theirs.
func (v *Visit) announced(m topology.ListedNode) topology.Addr {
	byName := m.Hostname != "" && slices.ContainsFunc(v.members, func(other topology.ListedNode) bool {
		_, listed := v.Report.IDs[topology.Addr{Host: other.Hostname, Port: other.Addr.Port}]
		return listed
	})
	switch {
	case m.Addr.Port == 0:
		return topology.Addr{Host: topology.UnknownHost}
	case byName:
		return topology.Addr{Host: m.Hostname, Port: m.Addr.Port}
	}
	return topology.Addr{Host: cmp.Or(m.Addr.Host, v.Addr.Host), Port: m.Addr.Port}
}
