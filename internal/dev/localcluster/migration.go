package localcluster

import (
	"context"
	"slices"
	"strconv"
)

// A Migration is a slot that is being moved, key by key, from one primary to another.
type Migration struct {
	Slot     int
	From, To *Node
}

// MigrateSlot moves slot and all its keys to the primary to.
func (c *Cluster) MigrateSlot(ctx context.Context, slot int, to *Node) error {
	m, err := c.BeginMigration(ctx, slot, to)
	if err != nil {
		return err
	}
	return m.Finish(ctx)
}

// BeginMigration starts to move slot to the primary to. From then on, its
// owner answers ASK for the keys that it does not hold.
func (c *Cluster) BeginMigration(ctx context.Context, slot int, to *Node) (*Migration, error) {
	// Ask a primary: replicas learn of the latest move later.
	ranges, err := to.ranges(ctx)
	if err != nil {
		return nil, err
	}
	owner, err := rangeOf(ranges, slot)
	if err != nil {
		return nil, err
	}
	m := &Migration{Slot: slot, From: owner.Primary, To: to}
	if err := m.setSlot(ctx, m.To, "IMPORTING", m.From); err != nil {
		return nil, err
	}
	return m, m.setSlot(ctx, m.From, "MIGRATING", m.To)
}

// Move moves the given keys of the slot.
func (m *Migration) Move(ctx context.Context, keys ...string) error {
	const timeoutMillis = "30000"
	options := m.From.cluster.options
	args := []string{"MIGRATE", options.Host, strconv.Itoa(m.To.Port), "", "0", timeoutMillis}
	if options.Password != "" {
		args = append(args, "AUTH", options.Password)
	}
	return m.From.run(ctx, slices.Concat(args, []string{"KEYS"}, keys)...)
}

// MoveSome moves up to limit keys, and returns how many it found to move.
func (m *Migration) MoveSome(ctx context.Context, limit int) (int, error) {
	reply, err := m.From.Do(ctx, "CLUSTER", "GETKEYSINSLOT", strconv.Itoa(m.Slot), strconv.Itoa(limit))
	if err != nil || len(reply.Elems) == 0 {
		return 0, err
	}
	keys := make([]string, len(reply.Elems))
	for i, key := range reply.Elems {
		keys[i] = key.Text()
	}
	return len(keys), m.Move(ctx, keys...)
}

// Finish moves the remaining keys and tells every primary of the new owner.
// Replicas learn of it a moment later: see Settle.
func (m *Migration) Finish(ctx context.Context) error {
	for {
		moved, err := m.MoveSome(ctx, 100)
		if err != nil {
			return err
		}
		if moved == 0 {
			break
		}
	}
	// The target goes first, or it and the source would redirect to each other.
	others := slices.DeleteFunc(m.From.cluster.running(), func(n *Node) bool { return n == m.To })
	for _, node := range slices.Concat([]*Node{m.To}, others) {
		if err := m.setSlot(ctx, node, "NODE", m.To); err != nil {
			// Replicas refuse, and a source that lost its last slot has become one.
			if primary, roleErr := node.IsPrimary(ctx); primary || roleErr != nil {
				return err
			}
		}
	}
	return nil
}

func (m *Migration) setSlot(ctx context.Context, on *Node, state string, peer *Node) error {
	return on.run(ctx, "CLUSTER", "SETSLOT", strconv.Itoa(m.Slot), state, peer.ID)
}
