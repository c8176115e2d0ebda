package localcluster

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
)

// A Range is a range of slots and the shard that serves it.
type Range struct {
	First, Last int // both included
	Primary     *Node
	Replicas    []*Node // those that CLUSTER SLOTS lists, sorted by address
}

func (r Range) equal(other Range) bool {
	return r.First == other.First && r.Last == other.Last &&
		r.Primary == other.Primary && slices.Equal(r.Replicas, other.Replicas)
}

// Ranges returns the topology in slot order, as the first running node sees it.
func (c *Cluster) Ranges(ctx context.Context) ([]Range, error) {
	running := c.running()
	if len(running) == 0 {
		return nil, errors.New("no node is running")
	}
	return running[0].ranges(ctx)
}

// RangeOf returns the one of Ranges that holds slot.
func (c *Cluster) RangeOf(ctx context.Context, slot int) (Range, error) {
	ranges, err := c.Ranges(ctx)
	if err != nil {
		return Range{}, err
	}
	return rangeOf(ranges, slot)
}

func rangeOf(ranges []Range, slot int) (Range, error) {
	for _, r := range ranges {
		if r.First <= slot && slot <= r.Last {
			return r, nil
		}
	}
	return Range{}, fmt.Errorf("slot %d has no owner", slot)
}

func (n *Node) ranges(ctx context.Context) ([]Range, error) {
	reply, err := n.Do(ctx, "CLUSTER", "SLOTS")
	if err != nil {
		return nil, err
	}
	byID := map[string]*Node{}
	for _, node := range n.cluster.Nodes() {
		byID[node.ID] = node
	}
	var ranges []Range
	for _, entry := range reply.Elems {
		var shard []*Node
		for _, endpoint := range entry.Elems[2:] {
			id := endpoint.Elems[2].Text()
			if byID[id] == nil {
				return nil, fmt.Errorf("node %s lists the unknown node %s", n, id)
			}
			shard = append(shard, byID[id])
		}
		slices.SortFunc(shard[1:], func(a, b *Node) int { return strings.Compare(a.Addr, b.Addr) })
		ranges = append(ranges, Range{int(entry.Elems[0].Int), int(entry.Elems[1].Int), shard[0], shard[1:]})
	}
	return ranges, nil
}

// Settle waits until the running nodes all serve and agree on the topology, in
// which every primary is running and every running replica is listed.
func (c *Cluster) Settle(ctx context.Context) error {
	return poll(ctx, func() error { return c.checkSettled(ctx) })
}

func (c *Cluster) checkSettled(ctx context.Context) error {
	if err := c.checkServing(ctx); err != nil {
		return err
	}
	want, err := c.Ranges(ctx)
	if err != nil {
		return err
	}
	for _, r := range want {
		if !r.Primary.Running() {
			return fmt.Errorf("primary %s is down and not replaced", r.Primary)
		}
	}
	for _, node := range c.running() {
		if err := node.checkAgrees(ctx, want); err != nil {
			return err
		}
	}
	return nil
}

func (c *Cluster) checkServing(ctx context.Context) error {
	epochs := map[string]bool{}
	for _, node := range c.running() {
		info, err := node.Fields(ctx, "CLUSTER", "INFO")
		if err != nil {
			return err
		}
		state, known := info["cluster_state"], info["cluster_known_nodes"]
		if state != "ok" || known != strconv.Itoa(len(c.Nodes())) {
			return fmt.Errorf("node %s is in state %s and knows %s nodes", node, state, known)
		}
		epochs[info["cluster_current_epoch"]] = true
	}
	if len(epochs) > 1 {
		return errors.New("the nodes are in different epochs")
	}
	return nil
}

func (n *Node) checkAgrees(ctx context.Context, want []Range) error {
	got, err := n.ranges(ctx)
	if err != nil {
		return err
	}
	if !slices.EqualFunc(got, want, Range.equal) {
		return fmt.Errorf("node %s sees the topology %v, another %v", n, got, want)
	}
	if primary, err := n.IsPrimary(ctx); err != nil || primary {
		return err
	}
	if !slices.ContainsFunc(want, func(r Range) bool { return slices.Contains(r.Replicas, n) }) {
		return fmt.Errorf("replica %s is not listed", n)
	}
	return n.checkReplicating(ctx)
}

// IsPrimary reports whether the node considers itself a primary.
func (n *Node) IsPrimary(ctx context.Context) (bool, error) {
	info, err := n.Fields(ctx, "INFO", "replication")
	return info["role"] == "master", err
}

func (n *Node) checkReplicating(ctx context.Context) error {
	info, err := n.Fields(ctx, "INFO", "replication")
	if err == nil && (info["master_link_status"] != "up" || info["slave_repl_offset"] == "0") {
		return fmt.Errorf("replica %s has not synchronized", n)
	}
	return err
}
