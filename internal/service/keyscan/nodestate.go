package keyscan

import (
	"cmp"
	"errors"
	"hash/fnv"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A fingerprint stands for a longer name in a cursor.
type fingerprint uint64

func fingerprintOf(parts ...string) fingerprint {
	h := fnv.New64a()
	_, _ = h.Write([]byte(strings.Join(parts, " ")))
	return fingerprint(h.Sum64())
}

// A nodeState is what a node says about itself at one moment. A replica has no
// slots and no migrations.
type nodeState struct {
	// id stays the same across a restart, and process does not.
	id, process fingerprint
	// stable holds the slots that the node owns and is not migrating.
	stable   slotSet
	incoming []migration
	outgoing []outgoingMigration
	// primaries has the addresses of the other primaries that have not failed, by ID.
	primaries map[fingerprint]topology.Addr
}

type outgoingMigration struct {
	migration
	target fingerprint
}

func (n *nodeState) isMoving(m migration) bool {
	return slices.Contains(n.incoming, m) ||
		slices.ContainsFunc(n.outgoing, func(o outgoingMigration) bool { return o.migration == m })
}

// parseNodeState reads the reply to CLUSTER NODES of the node at addr.
func parseNodeState(text string, addr topology.Addr) (*nodeState, error) {
	nodes, err := topology.ParseNodes(text)
	if err != nil {
		return nil, err
	}
	i := slices.IndexFunc(nodes, func(node topology.ListedNode) bool { return node.Myself })
	if i < 0 {
		return nil, errors.New("the reply to CLUSTER NODES does not list the node itself")
	}
	myself, epochs := nodes[i], map[string]string{}
	n := &nodeState{id: fingerprintOf(myself.ID), primaries: map[fingerprint]topology.Addr{}}
	for _, node := range nodes {
		epochs[node.ID] = node.Epoch
		if myself.Hostname == addr.Host { // This cluster announces hostnames.
			node.Addr.Host = cmp.Or(node.Hostname, node.Addr.Host)
		}
		if !node.Myself && node.Primary && !node.Failed && node.Addr.Host != "" && node.Addr.Port != 0 {
			n.primaries[fingerprintOf(node.ID)] = node.Addr
		}
	}
	for _, slots := range myself.Slots {
		n.stable.addRange(slots.First, slots.Last+1)
	}
	for _, listed := range myself.Migrations {
		// The source's epoch rises when it is given a slot, which tells one migration from the next.
		m := migration{listed.Slot, fingerprintOf(listed.From, epochs[listed.From], listed.To)}
		switch {
		case listed.From == myself.ID && n.stable.has(m.slot):
			n.stable.remove(m.slot)
			n.outgoing = append(n.outgoing, outgoingMigration{m, fingerprintOf(listed.To)})
		case listed.To == myself.ID && epochs[listed.From] != "":
			n.incoming = append(n.incoming, m)
		}
	}
	return n, nil
}
