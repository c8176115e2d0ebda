package demo

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// stepTimeout bounds how long a step waits for the cluster, not counting its pauses.
const stepTimeout = time.Minute

var basketSlot = int(topology.SlotOf([]byte(basketTag)))

func (d Demo) runSteps(ctx context.Context) error {
	steps := []func(context.Context) error{d.migrate, d.failOver}
	for i := 0; backoff.Sleep(ctx, d.Pause); i++ {
		step, cancel := context.WithTimeout(ctx, stepTimeout+d.Pause)
		err := steps[i%len(steps)](step)
		cancel()
		if err != nil {
			return err
		}
	}
	return nil
}

// migrate moves the baskets' slot to another shard, a few keys at a time.
func (d Demo) migrate(ctx context.Context) error {
	ranges, err := d.Cluster.Ranges(ctx)
	if err != nil {
		return err
	}
	at := slices.IndexFunc(ranges, func(r localcluster.Range) bool { return r.First <= basketSlot && basketSlot <= r.Last })
	if at < 0 {
		return fmt.Errorf("slot %d has no primary", basketSlot)
	}
	// The target is the nearest other primary before the slot, wrapping around.
	from, to := ranges[at].Primary, ranges[at].Primary
	for _, r := range slices.Concat(ranges[at:], ranges[:at]) {
		if r.Primary != from {
			to = r.Primary
		}
	}
	d.Say(fmt.Sprintf("migrating slot %d from %s to %s", basketSlot, from, to))
	migration, err := d.Cluster.BeginMigration(ctx, basketSlot, to)
	if err != nil {
		return err
	}
	const batches = 10
	for range batches {
		if _, err := migration.MoveSome(ctx, basketCount/batches); err != nil {
			return err
		}
		backoff.Sleep(ctx, d.Pause/batches)
	}
	if err := migration.Finish(ctx); err != nil {
		return err
	}
	return d.Cluster.Settle(ctx)
}

// failOver kills the baskets' primary, and later brings it back as a replica.
func (d Demo) failOver(ctx context.Context) error {
	shard, err := d.Cluster.RangeOf(ctx, basketSlot)
	if err != nil {
		return err
	}
	if len(shard.Replicas) == 0 {
		return fmt.Errorf("node %s has no replica to take over", shard.Primary)
	}
	d.Say(fmt.Sprintf("killing the primary %s; its replica %s will take over", shard.Primary, shard.Replicas[0]))
	shard.Primary.Kill()
	if err := shard.Replicas[0].AwaitPromotion(ctx); err != nil {
		return err
	}
	if !backoff.Sleep(ctx, d.Pause) {
		return ctx.Err()
	}
	d.Say(fmt.Sprintf("restarting %s, which rejoins as a replica", shard.Primary))
	if err := shard.Primary.Restart(ctx); err != nil {
		return err
	}
	return d.Cluster.Settle(ctx)
}
