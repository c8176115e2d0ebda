package chaos

import (
	"context"
	"errors"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func openLibrary(t *testing.T, addr string) *client.Client {
	library, err := client.New(addr, client.WithLocalCache(1<<20))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { library.Close() })
	return library
}

func (c *caller) localGet(key string) string {
	call := &Call{Kind: LocalGet, Key: key}
	c.record(func(ctx context.Context, _ cachev1.CacheServiceClient) error {
		value, _, err := c.libraries[c.server].Get(ctx, key)
		call.Value = string(value)
		return err
	}, call)
	return call.Value
}

func (c *caller) localMGet(keys []string) {
	var calls []*Call
	for _, key := range keys {
		calls = append(calls, &Call{Kind: LocalGet, Key: key})
	}
	c.record(func(ctx context.Context, _ cachev1.CacheServiceClient) error {
		values, err := c.libraries[c.server].MGet(ctx, keys)
		for i, value := range values {
			calls[i].Value = string(value)
		}
		return err
	}, calls...)
}

func (c *caller) localSetAndGet(key string) {
	call := &Call{Kind: Set, Key: key, Value: c.newValue(), ByLibrary: true}
	c.record(func(ctx context.Context, _ cachev1.CacheServiceClient) error {
		_, err := c.libraries[c.server].Set(ctx, key, []byte(call.Value), 0)
		return err
	}, call)
	c.localGet(key)
}

// checkLocalCachesCaughtUp reads each register until the local caches agree with the cluster. Most
// rounds are shorter than the bound, so a lost report would otherwise go unnoticed.
func (r *round) checkLocalCachesCaughtUp() {
	began := time.Now()
	for server := range r.servers {
		c := r.longTimeoutCaller(server)
		for _, tag := range r.tags {
			testcluster.Eventually(r.t, "a local cache to catch up", func() bool {
				late := time.Since(began) > maxLocalStaleness // The history then shows the violation.
				return c.localGet(r.register(tag)) == c.get(Get, r.register(tag)) || late
			})
		}
	}
}

func TestTheCheckerFailsWhenReportsAreSwitchedOff(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the bound on staleness")
	}
	r := &round{harness: newHarness(t), began: time.Now()}
	for _, node := range r.cluster.Nodes() {
		node.Proxy.Rewrite("invalidate", "irrelevant")
	}
	writer, reader := r.longTimeoutCaller(0), r.longTimeoutCaller(1)
	testcluster.Eventually(t, "the checker to find a stale value", func() bool { // A stall of the machine empties the cache.
		for _, tag := range r.tags {
			writer.set(Set, r.register(tag))
			reader.localGet(r.register(tag))
			writer.set(Set, r.register(tag))
		}
		r.checkLocalCachesCaughtUp()
		return errors.Is(r.history.Check(), errLocalTooStale)
	})
}

func TestTheCheckerKnowsBothHalvesOfTheLocalCachesPromise(t *testing.T) {
	t.Parallel()
	for _, tc := range []struct {
		byLibrary bool
		server    int
		after     time.Duration
		want      error
	}{
		{false, 0, maxLocalStaleness / 2, nil},
		{true, 1, maxLocalStaleness / 2, nil},
		{true, 0, 0, errLocalWriteMissed},
		{false, 0, maxLocalStaleness, errLocalTooStale},
	} {
		calls := inTurn(call(Set, "old"), call(Set, "new"), call(LocalGet, "old"))
		calls[1].ByLibrary, calls[1].Server = tc.byLibrary, tc.server
		calls[2].Start, calls[2].End = calls[2].Start+tc.after, calls[2].End+tc.after
		if err := (History{Calls: calls}).Check(); !errors.Is(err, tc.want) {
			t.Errorf("%+v: got %v", tc, err)
		}
	}
}
