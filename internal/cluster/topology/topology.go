// Package topology describes which node serves which slot, and merges the
// nodes' reports of that. It does no I/O: package cluster does.
package topology

import "slices"

// A Shard is a primary and its replicas.
type Shard struct {
	Primary  Addr
	Replicas []Addr
}

// A Topology is the shards and their slots at one moment. It never changes;
// the zero value covers no slot.
type Topology struct {
	// Shards are in the order of their first slots. Each has at least one.
	Shards []Shard
	// owners holds an index into Shards plus one, so that zero means uncovered.
	owners [NumSlots]uint16
	// blocks holds the entry of owners that all slots of a block share, or else zero.
	// It is small enough to stay in the CPU's cache, and owners is not.
	blocks [NumSlots / blockSize]uint16
}

const blockSize = 128

// Owner returns the index of the shard that holds slot, or -1.
func (t *Topology) Owner(slot Slot) int {
	owner := t.blocks[slot%NumSlots/blockSize]
	if owner == 0 {
		owner = t.owners[slot%NumSlots]
	}
	return int(owner) - 1
}

// Primary returns the address of slot's primary, or the zero Addr.
func (t *Topology) Primary(slot Slot) Addr {
	if shard := t.Owner(slot); shard >= 0 {
		return t.Shards[shard].Primary
	}
	return Addr{}
}

// Slots returns the slots of a shard or, for -1, those that are uncovered.
func (t *Topology) Slots(shard int) []Range {
	return RangesOf(func(slot Slot) bool { return t.Owner(slot) == shard })
}

// Role returns "primary" or "replica" for a node of the topology, and else
// "target": a node that only redirects have named.
func (t *Topology) Role(addr Addr) string {
	role := "target"
	for _, shard := range t.Shards {
		if shard.Primary == addr {
			return "primary"
		} else if slices.Contains(shard.Replicas, addr) {
			role = "replica"
		}
	}
	return role
}

// Equal reports whether t and u have the same shards with the same slots.
func (t *Topology) Equal(u *Topology) bool {
	return t.owners == u.owners && slices.EqualFunc(t.Shards, u.Shards, func(a, b Shard) bool {
		return a.Primary == b.Primary && slices.Equal(a.Replicas, b.Replicas)
	})
}

// A Builder is a Topology under construction.
type Builder Topology

// Edit returns a Builder that starts as a copy of t.
func (t *Topology) Edit() *Builder {
	return &Builder{Shards: slices.Clone(t.Shards), owners: t.owners}
}

// Assign gives slots to the shard of shard.Primary, which is added if it is new.
func (b *Builder) Assign(slots Range, shard Shard) {
	index := slices.IndexFunc(b.Shards, func(s Shard) bool { return s.Primary == shard.Primary })
	if index < 0 {
		index = len(b.Shards)
		b.Shards = append(b.Shards, shard)
	}
	for slot := slots.First; slot <= slots.Last; slot++ {
		b.owners[slot] = uint16(index + 1)
	}
}

// Build puts the shards in order and leaves out those without slots.
func (b *Builder) Build() *Topology {
	built := b.Shards
	renumbered := make([]uint16, len(built)+1)
	b.Shards = nil
	for slot, owner := range b.owners[:] {
		if owner != 0 && renumbered[owner] == 0 {
			b.Shards = append(b.Shards, built[owner-1])
			renumbered[owner] = uint16(len(b.Shards))
		}
		b.owners[slot] = renumbered[owner]
	}
	for i := range b.blocks {
		if block := b.owners[i*blockSize:][:blockSize]; slices.Min(block) == slices.Max(block) {
			b.blocks[i] = block[0]
		}
	}
	return (*Topology)(b)
}
