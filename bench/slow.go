package main

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const slowness = 200 * time.Millisecond

type role int

const (
	primary role = iota
	replica
)

// slowed is one caller that reads one shard, a node of which turns slow just as
// the measurement begins.
type slowed struct {
	node role
}

func (s slowed) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	c, err := loop{1, gets(oneSlot, eventual)}.start(ctx, bed, e)
	if err != nil {
		return nil, err
	}
	proxy := bed.shard.proxies[s.node]
	return func(ctx context.Context) (report.Sample, error) {
		// A long warm-up lets the server forget the last round's slowness.
		if err := c.warmUp(ctx, firstWarmUp); err != nil {
			return nil, err
		}
		proxy.Delay(slowness)
		defer proxy.Delay(0)
		t, err := c.run(ctx, c.duration)
		if err != nil {
			return nil, err
		}
		// A lone caller sends nothing while it waits, so p99 can hide a stall.
		sample := c.sample(t)
		sample[report.Slowest] = milliseconds(slices.Max(c.latencies[0]))
		return sample, nil
	}, nil
}

// A slowShard is a cluster with replicas, in which the nodes that hold the keys
// of one slot are reached through proxies.
type slowShard struct {
	variant
	proxies []*testcluster.Proxy // by role
}

func startReplicated(ctx context.Context, bed *testbed) (_ *endpoint, err error) {
	if bed.shard == nil {
		if bed.shard, err = bed.startSlowShard(ctx); err != nil {
			return nil, err
		}
	}
	return bed.shard.start(ctx, bed)
}

func (bed *testbed) startSlowShard(ctx context.Context) (*slowShard, error) {
	nodes, err := bed.startCluster(ctx, 3, 1, oneSlot)
	if err != nil {
		return nil, err
	}
	owners, err := nodes.RangeOf(ctx, int(topology.SlotOf(oneSlot().Key(0))))
	if err != nil {
		return nil, err
	}
	if err := awaitReplication(ctx, owners.Primary); err != nil {
		return nil, err
	}
	shard := &slowShard{variant: variant{seeds: nodes.Seeds()}}
	for _, node := range []*localcluster.Node{primary: owners.Primary, replica: owners.Replicas[0]} {
		proxy, err := testcluster.ListenProxy(node.Addr)
		if err != nil {
			return nil, err
		}
		bed.onClose(func() error { proxy.Close(); return nil })
		shard.proxies = append(shard.proxies, proxy)
		shard.flags = append(shard.flags, "--remap="+node.Addr+"="+proxy.Addr)
	}
	return shard, nil
}

// awaitReplication writes once more, since WAIT covers only what came before
// its own connection's last write.
func awaitReplication(ctx context.Context, node *localcluster.Node) error {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	_, setErr := node.Do(ctx, "SET", oneSlot().Name(0), string(oneSlot().Value(0)))
	_, waitErr := node.Do(ctx, "WAIT", "1", "0")
	return errors.Join(setErr, waitErr)
}
