package main

import (
	"context"
	"fmt"
	"sync"

	"github.com/redis/go-redis/v9"

	"github.com/slotgate/slotgate/bench/dataset"
)

// data makes a set when it is first needed, so that a peer's process, which runs
// this program too, does not hold it in memory.
type data func() *dataset.Set

var (
	small           data = sync.OnceValue(dataset.Small)
	huge            data = sync.OnceValue(dataset.Huge)
	oneSlot         data = sync.OnceValue(dataset.OneSlot)
	hashes          data = sync.OnceValue(dataset.Hashes)
	tagged          data = sync.OnceValue(dataset.Tagged)
	deletable       data = sync.OnceValue(dataset.Deletable)
	applicationKeys data = sync.OnceValue(dataset.Application)
	portable        data = sync.OnceValue(dataset.Portable)
)

// store writes all the keys of set to a cluster.
func store(ctx context.Context, seeds []string, set *dataset.Set) error {
	const pipelineSize = 10_000
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: seeds, ReadTimeout: stepTimeout})
	defer client.Close()
	pipeline := client.Pipeline()
	for i := range set.Len {
		if set.Field != "" {
			pipeline.HSet(ctx, set.Name(i), set.Field, set.Value(i))
		} else {
			pipeline.Set(ctx, set.Name(i), set.Value(i), 0)
		}
		if pipeline.Len() == pipelineSize || i == set.Len-1 {
			if _, err := pipeline.Exec(ctx); err != nil {
				return fmt.Errorf("fill the cluster: %w", err)
			}
		}
	}
	return nil
}
