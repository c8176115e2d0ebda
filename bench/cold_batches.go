package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	mathrand "math/rand/v2"
	"slices"
	"sync/atomic"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/client"
)

// coldBatches is many callers that fetch overlapping batches of missing keys together. Four
// clients, which share nothing, stand for four processes.
type coldBatches struct{}

const (
	coldClients, coldCallers = 4, 200
	// Each batch is drawn from the same coldKeys.
	coldKeys, coldBatch = 200, 50
)

type batchFetcher func(ctx context.Context, keys []string, ttl time.Duration, load client.Loader) ([][]byte, error)

var byHand = service{"direct-go-redis", func(context.Context, *testbed) (*endpoint, error) { return new(endpoint), nil }}

func (coldBatches) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	var fetchers []batchFetcher
	for range coldClients {
		if e.server == nil {
			direct := redis.NewClusterClient(&redis.ClusterOptions{Addrs: bed.seeds})
			bed.onClose(direct.Close)
			fetchers = append(fetchers, fetchByHand(direct))
			continue
		}
		c, err := client.New(e.server.addr)
		if err != nil {
			return nil, err
		}
		bed.onClose(c.Close)
		fetchers = append(fetchers, c.FetchMany)
	}
	measure := func(ctx context.Context) (report.Sample, error) { return fetchColdBatches(ctx, fetchers) }
	_, err := measure(ctx)
	return measure, err
}

func fetchColdBatches(ctx context.Context, fetchers []batchFetcher) (report.Sample, error) {
	var loaded atomic.Int64
	var load client.Loader = func(_ context.Context, keys []string) (map[string][]byte, error) {
		loaded.Add(int64(len(keys)))
		time.Sleep(loadTime)
		values := map[string][]byte{}
		for _, key := range keys {
			values[key] = []byte(key)
		}
		return values, nil
	}
	prefix, latencies := "cold:"+rand.Text(), make([]time.Duration, coldCallers)
	err := together(ctx, coldCallers, stepTimeout, func(caller int) error {
		var keys []string
		for _, i := range mathrand.Perm(coldKeys)[:coldBatch] {
			keys = append(keys, fmt.Sprint(prefix, i))
		}
		began := time.Now()
		values, err := fetchers[caller%len(fetchers)](ctx, keys, time.Minute, load)
		latencies[caller] = time.Since(began)
		if err == nil && !slices.EqualFunc(keys, values, func(key string, value []byte) bool { return key == string(value) }) {
			err = fmt.Errorf("wrong values for %v", keys)
		}
		return err
	})
	if err != nil {
		return nil, err
	}
	slices.Sort(latencies)
	return report.Sample{
		report.Loads: float64(loaded.Load()),
		report.P50:   milliseconds(latencies[coldCallers/2]), report.P99: milliseconds(latencies[coldCallers*99/100]),
	}, nil
}

// fetchByHand reads, loads the misses and writes them, with a pipeline each way.
func fetchByHand(direct *redis.ClusterClient) batchFetcher {
	return func(ctx context.Context, keys []string, ttl time.Duration, load client.Loader) ([][]byte, error) {
		reads, writes := direct.Pipeline(), direct.Pipeline()
		var gets []*redis.StringCmd
		for _, key := range keys {
			gets = append(gets, reads.Get(ctx, key))
		}
		_, _ = reads.Exec(ctx) // Each command has its own error.
		values := make([][]byte, len(keys))
		var missing []string
		for i, get := range gets {
			var err error
			if values[i], err = get.Bytes(); errors.Is(err, redis.Nil) {
				missing = append(missing, keys[i])
			} else if err != nil {
				return nil, err
			}
		}
		if len(missing) == 0 {
			return values, nil
		}
		loaded, err := load(ctx, missing)
		if err != nil {
			return nil, err
		}
		for key, value := range loaded {
			values[slices.Index(keys, key)] = value
			writes.Set(ctx, key, value, ttl)
		}
		_, err = writes.Exec(ctx)
		return values, err
	}
}
