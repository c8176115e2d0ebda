package testcluster

import (
	"context"
	"slices"
	"strconv"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// Primaries returns the nodes that own slots now, in the order of their slots.
func (c *Cluster) Primaries() []*Node {
	c.t.Helper()
	var primaries []*Node
	for _, r := range must(c.t, c.local.Ranges) {
		if node := c.wrap(r.Primary); !slices.Contains(primaries, node) {
			primaries = append(primaries, node)
		}
	}
	return primaries
}

// Replicas returns the replicas that are listed for primary.
func (c *Cluster) Replicas(primary *Node) []*Node {
	c.t.Helper()
	return c.wrapAll(c.rangesOf(primary)[0].Replicas)
}

// Replica returns the first of Replicas.
func (c *Cluster) Replica(primary *Node) *Node {
	c.t.Helper()
	replicas := c.Replicas(primary)
	if len(replicas) == 0 {
		c.t.Fatalf("node %s has no replica", primary)
	}
	return replicas[0]
}

// Slots returns the slots of primary, in order.
func (c *Cluster) Slots(primary *Node) []int {
	c.t.Helper()
	var slots []int
	for _, r := range c.rangesOf(primary) {
		for slot := r.First; slot <= r.Last; slot++ {
			slots = append(slots, slot)
		}
	}
	return slots
}

func (c *Cluster) rangesOf(primary *Node) []localcluster.Range {
	c.t.Helper()
	ranges := slices.DeleteFunc(must(c.t, c.local.Ranges), func(r localcluster.Range) bool {
		return r.Primary != primary.local
	})
	if len(ranges) == 0 {
		c.t.Fatalf("node %s owns no slots", primary)
	}
	return ranges
}

// Slot returns the slot of key.
func (c *Cluster) Slot(key string) int {
	c.t.Helper()
	nodes := c.Nodes()
	i := slices.IndexFunc(nodes, (*Node).Running)
	if i < 0 {
		c.t.Fatal("no node is running")
	}
	return int(nodes[i].Do("CLUSTER", "KEYSLOT", key).Int)
}

// Owner returns the primary of key's slot.
func (c *Cluster) Owner(key string) *Node {
	c.t.Helper()
	return c.slotOwner(c.Slot(key))
}

func (c *Cluster) slotOwner(slot int) *Node {
	c.t.Helper()
	return c.wrap(must(c.t, func(ctx context.Context) (localcluster.Range, error) {
		return c.local.RangeOf(ctx, slot)
	}).Primary)
}

// KeyOn returns a key that starts with prefix and belongs to primary.
func (c *Cluster) KeyOn(primary *Node, prefix string) string {
	c.t.Helper()
	return c.KeysOn(primary, prefix, 1)[0]
}

// KeysOn returns count keys that start with prefix and belong to primary.
func (c *Cluster) KeysOn(primary *Node, prefix string, count int) []string {
	c.t.Helper()
	slots := c.Slots(primary)
	var keys []string
	for i := 0; len(keys) < count; i++ {
		if i > 20*count*localcluster.SlotCount/len(slots) {
			c.t.Fatalf("too few keys that start with %q belong to node %s", prefix, primary)
		}
		key := prefix + strconv.Itoa(i)
		if _, owned := slices.BinarySearch(slots, c.Slot(key)); owned {
			keys = append(keys, key)
		}
	}
	return keys
}

// MigrateSlots moves each slot with its keys to the primary to, and settles.
func (c *Cluster) MigrateSlots(to *Node, slots ...int) {
	c.t.Helper()
	for _, slot := range slots {
		check(c.t, func(ctx context.Context) error { return c.local.MigrateSlot(ctx, slot, to.local) })
	}
	c.Settle()
}

// A Migration is a slot that is half moved.
type Migration struct {
	cluster *Cluster
	local   *localcluster.Migration
}

// BeginMigration starts to move slot to the primary to. From then on, its
// owner answers ASK for the keys that it does not hold.
func (c *Cluster) BeginMigration(slot int, to *Node) *Migration {
	c.t.Helper()
	return &Migration{c, must(c.t, func(ctx context.Context) (*localcluster.Migration, error) {
		return c.local.BeginMigration(ctx, slot, to.local)
	})}
}

// Move moves the given keys of the slot.
func (m *Migration) Move(keys ...string) {
	m.cluster.t.Helper()
	check(m.cluster.t, func(ctx context.Context) error { return m.local.Move(ctx, keys...) })
}

// Finish moves the remaining keys, hands over the slot, and settles.
func (m *Migration) Finish() {
	m.cluster.t.Helper()
	check(m.cluster.t, m.local.Finish)
	m.cluster.Settle()
}
