package main

import (
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strconv"
	"sync/atomic"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// A stampede is many callers, on two servers, that miss one key together.
type stampede struct{}

const (
	stampedeCallers = 500
	loadTime        = 100 * time.Millisecond // simulates a database
)

func (stampede) prepare(ctx context.Context, bed *testbed, first *endpoint) (round, error) {
	second, err := slotgate.start(ctx, bed)
	if err != nil {
		return nil, err
	}
	measure := func(ctx context.Context) (report.Sample, error) {
		return (&miss{key: []byte("lease:" + rand.Text())}).measure(ctx, bed.cluster, first, second)
	}
	_, err = measure(ctx)
	return measure, err
}

// A miss is one key that the callers find absent.
type miss struct {
	key    []byte
	loads  atomic.Int64
	filled atomic.Pointer[time.Time] // when the first Set was sent
}

func (m *miss) measure(ctx context.Context, nodes *localcluster.Cluster, servers ...*endpoint) (report.Sample, error) {
	owners, err := nodes.RangeOf(ctx, int(topology.SlotOf(m.key)))
	if err != nil {
		return nil, err
	}
	before, err := commandsRun(ctx, owners.Primary)
	if err != nil {
		return nil, err
	}
	answered := make([]time.Time, stampedeCallers)
	err = together(ctx, stampedeCallers, stepTimeout, func(i int) error {
		err := m.fetch(servers[i%len(servers)].cache)
		answered[i] = time.Now()
		return err
	})
	if err != nil {
		return nil, err
	}
	filled := m.filled.Load()
	if filled == nil {
		return nil, errors.New("a key that nobody filled was found")
	}
	after, err := commandsRun(ctx, owners.Primary)
	return report.Sample{
		report.Loads:      float64(m.loads.Load()),
		report.Commands:   after - before - 1, // the first INFO counts itself
		report.LastWaiter: milliseconds(slices.MaxFunc(answered, time.Time.Compare).Sub(*filled)),
	}, err
}

func (m *miss) fetch(cache cachev1.CacheServiceClient) error {
	response, err := cache.GetOrLease(noDeadline, &cachev1.GetOrLeaseRequest{Key: m.key})
	if err != nil {
		return err
	}
	if len(response.Lease) == 0 {
		return small().Check(0, response.Value, response.Found)
	}
	m.loads.Add(1)
	time.Sleep(loadTime)
	m.filled.CompareAndSwap(nil, new(time.Now()))
	_, err = cache.Set(noDeadline, &cachev1.SetRequest{
		Key: m.key, Value: small().Value(0), Condition: &cachev1.SetRequest_IfLease{IfLease: response.Lease},
	})
	return err
}

// commandsRun is the node's own count, in which a script's calls count too.
func commandsRun(ctx context.Context, node *localcluster.Node) (float64, error) {
	stats, err := node.Fields(ctx, "INFO", "stats")
	if err != nil {
		return 0, err
	}
	return strconv.ParseFloat(stats["total_commands_processed"], 64)
}
