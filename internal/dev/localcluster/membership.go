package localcluster

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"time"
)

// failoverAttempt is longer than the five seconds after which a replica silently
// abandons a manual failover.
const failoverAttempt = 5500 * time.Millisecond

// Failover makes replica the primary of its shard without losing a write, and
// waits until the cluster has settled.
func (c *Cluster) Failover(ctx context.Context, replica *Node) error {
	// The replica refuses while it is reconnecting to its primary.
	if err := poll(ctx, func() error { return replica.run(ctx, "CLUSTER", "FAILOVER") }); err != nil {
		return err
	}
	attempt, cancel := context.WithTimeout(ctx, failoverAttempt)
	defer cancel()
	err := replica.AwaitPromotion(attempt)
	switch {
	case err == nil:
		return c.Settle(ctx)
	case ctx.Err() != nil:
		return err
	}
	// Primaries refuse their votes for a while after the shard's last election.
	return c.Failover(ctx, replica)
}

// AwaitPromotion waits until the node is a primary that serves.
func (n *Node) AwaitPromotion(ctx context.Context) error {
	return poll(ctx, func() error {
		primary, err := n.IsPrimary(ctx)
		if err != nil {
			return err
		}
		info, err := n.Fields(ctx, "CLUSTER", "INFO")
		if err == nil && (!primary || info["cluster_state"] != "ok") {
			return fmt.Errorf("node %s does not serve as a primary", n)
		}
		return err
	})
}

// AddNode adds a primary with no slots, and waits until the cluster has settled.
func (c *Cluster) AddNode(ctx context.Context) (*Node, error) {
	node, err := c.startNode(ctx, false)
	if err != nil {
		return nil, err
	}
	if err := node.meet(ctx, c.running()); err != nil {
		return nil, err
	}
	return node, c.Settle(ctx)
}

// RemoveNode makes the others forget a node that has no slots and no replicas.
// The node keeps running, empty and with no peers, until it is killed or c is closed.
func (c *Cluster) RemoveNode(ctx context.Context, node *Node) error {
	if node.Running() {
		if err := node.run(ctx, "CLUSTER", "RESET"); err != nil {
			return err
		}
	}
	c.mu.Lock()
	c.nodes = slices.DeleteFunc(c.nodes, func(n *Node) bool { return n == node })
	c.removed = append(c.removed, node)
	c.mu.Unlock()
	for _, other := range c.running() {
		if err := other.run(ctx, "CLUSTER", "FORGET", node.ID); err != nil {
			return err
		}
	}
	return c.Settle(ctx)
}

func (n *Node) meet(ctx context.Context, others []*Node) error {
	for _, other := range others {
		if other == n {
			continue
		}
		err := n.run(ctx, "CLUSTER", "MEET", n.cluster.options.Host, strconv.Itoa(other.Port), strconv.Itoa(other.BusPort))
		if err != nil {
			return err
		}
	}
	return nil
}

// follow makes n a replica, as soon as it knows primary.
func (n *Node) follow(ctx context.Context, primary *Node) error {
	return poll(ctx, func() error { return n.run(ctx, "CLUSTER", "REPLICATE", primary.ID) })
}
