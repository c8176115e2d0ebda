package demo

import (
	"context"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"

	"github.com/slotgate/slotgate/client"
)

const (
	visitInterval = 20 * time.Millisecond
	// visitTimeout is shorter than a failover, so that one shows as errors.
	visitTimeout = time.Second
	ttl          = 30 * time.Second

	itemsPerVisit = 30
	// The baskets share a hash tag, and so the slot that migrates.
	basketTag   = "{basket}"
	basketCount = 60
)

// sendTraffic simulates the visitors of a shop, some of whose items are far more
// popular than the rest. Visits continue while a shard is down.
func sendTraffic(ctx context.Context, cache *client.Client) {
	var visits sync.WaitGroup
	defer visits.Wait()
	popularity := rand.NewZipf(rand.New(rand.NewPCG(rand.Uint64(), rand.Uint64())), 1.4, 1, 10_000)
	ticker := time.NewTicker(visitInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		items := make([]string, itemsPerVisit)
		for i := range items {
			items[i] = fmt.Sprint("item:", 1+popularity.Uint64())
		}
		visits.Go(func() { readThrough(ctx, cache, items...) })
		visits.Go(func() { readThrough(ctx, cache, fmt.Sprint(basketTag, ":", rand.N(basketCount))) })
		visits.Go(func() { readThrough(ctx, cache, fmt.Sprint("session:", rand.N(500))) })
	}
}

// readThrough reads keys and fills those that are missing. It ignores
// errors, which the status page shows.
func readThrough(ctx context.Context, cache *client.Client, keys ...string) {
	ctx, cancel := context.WithTimeout(ctx, visitTimeout)
	defer cancel()
	values, err := cache.MGet(ctx, keys)
	if err != nil {
		return
	}
	missing := map[string][]byte{}
	for i, value := range values {
		if value == nil {
			missing[keys[i]] = []byte("the value of " + keys[i])
		}
	}
	if len(missing) > 0 {
		_ = cache.MSet(ctx, missing, ttl)
	}
}
