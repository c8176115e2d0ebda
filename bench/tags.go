package main

import (
	"context"
	"errors"
	"fmt"
	"strconv"
	"sync/atomic"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/dataset"
	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// withNodeCPU is a loop that also reports the CPU time of the nodes.
type withNodeCPU struct{ loop }

func (l withNodeCPU) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	c, err := l.start(ctx, bed, e)
	if err != nil {
		return nil, err
	}
	c.nodes = bed.cluster
	return c.round, nil
}

// deletes remove keys that exist. The keys are stored again before each round,
// which ends early if all have been deleted.
type deletes struct{ callers, size int }

func (d deletes) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	set := deletable()
	var taken atomic.Int64
	nextKeys := func(_ *dataset.Set, indexes []int) {
		first := int(taken.Add(int64(d.size))) - d.size
		for i := range indexes {
			indexes[i] = first + i
		}
	}
	c := loop{d.callers, func(e *endpoint) call {
		b := newBatch(set, d.size, nextKeys)
		return func() (int, error) {
			// Each caller may be about to take a batch, and no key must be taken twice.
			if int(taken.Load()) > set.Len-d.callers*d.size {
				return 0, errOutOfKeys
			}
			b.draw()
			response, err := e.cache.Delete(noDeadline, &cachev1.DeleteRequest{Keys: b.keys})
			if err == nil && int(response.Deleted) != d.size {
				err = fmt.Errorf("%d of %d keys were deleted", response.Deleted, d.size)
			}
			return d.size, err
		}
	}}.newCallers(bed, e)
	c.nodes = bed.cluster

	measure := func(ctx context.Context) (report.Sample, error) {
		taken.Store(0)
		if err := store(ctx, bed.seeds, set); err != nil {
			return nil, err
		}
		return c.measure(ctx)
	}
	_, err := measure(ctx)
	return measure, err
}

// nodeCPU returns the user and system time of all nodes, in seconds.
func nodeCPU(ctx context.Context, nodes *localcluster.Cluster) (seconds float64, err error) {
	for _, node := range nodes.Nodes() {
		info, err := node.Fields(ctx, "INFO", "cpu")
		if err != nil {
			return 0, err
		}
		user, userErr := strconv.ParseFloat(info["used_cpu_user"], 64)
		system, systemErr := strconv.ParseFloat(info["used_cpu_sys"], 64)
		if err := errors.Join(userErr, systemErr); err != nil {
			return 0, err
		}
		seconds += user + system
	}
	return seconds, nil
}
