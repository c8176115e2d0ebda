package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// Entries outlast every test, so only a report can make a change visible.
const keepLong = "--near-cache-max-age=1h"

// A localClient is the Go client with a local cache.
type localClient struct {
	*client.Client
	s server
}

func (s server) localClient() localClient {
	c, err := client.New(s.Addr, client.WithLocalCache(8<<20))
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { c.Close() })
	return localClient{c, s}
}

// read returns the key's value or the reason of the error, and whether it came from memory.
func (c localClient) read(key string, timeout time.Duration) (_ string, kept bool) {
	hits := c.LocalCacheStats().Hits
	value, found, err := c.Get(within(c.s.t, timeout), key)
	if err != nil {
		return err.Error(), false
	}
	return shown(found, value), c.LocalCacheStats().Hits > hits
}

// await reads key until it has the value want, from memory unless that is a miss.
func (c localClient) await(key, want string) {
	c.s.t.Helper()
	testcluster.Eventually(c.s.t, key+" to be kept as "+want, func() bool {
		got, kept := c.read(key, longDeadline)
		return got == want && (kept || want == missing)
	})
}

func TestALocalCacheLearnsOfEveryKindOfChange(t *testing.T) {
	if testing.Short() {
		t.Skip("migrates and fails over")
	}
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, Proxied: true, NodeTimeout: 5 * time.Second}, keepLong, "--refresh-interval=1h")
	a, b, local := c.Primaries()[0], c.Primaries()[1], s.localClient()
	keys := c.KeysOn(a, "k", 12)
	// after keeps a key, makes a change, and waits for want to be kept instead.
	after := func(want string, change func(key string)) {
		t.Helper()
		key := keys[0]
		keys = keys[1:]
		c.Owner(key).Do("SET", key, "old")
		local.await(key, "old")
		change(key)
		local.await(key, want)
	}

	after("direct", func(key string) { a.Do("SET", key, "direct") })
	after("same server", func(key string) { s.set(key, "same server") })
	after("undeclared", func(key string) { a.Do("EVAL", "redis.call('SET', ARGV[1], 'undeclared')", "0", key) })
	after(missing, func(key string) { a.Do("PEXPIRE", key, "100") })
	after(missing, func(string) { a.Do("FLUSHALL") })
	after(missing, func(string) {
		a.Do("CONFIG", "SET", "maxmemory-policy", "allkeys-random", "maxmemory", "1")
		testcluster.Eventually(t, "the eviction", func() bool { return a.Do("DBSIZE").Int == 0 })
		a.Do("CONFIG", "SET", "maxmemory", "0")
	})
	after("cut", func(key string) { a.Proxy.Swallow(); a.Do("SET", key, "cut"); a.Proxy.Cut() })
	after("migrated", func(key string) {
		migration := c.BeginMigration(c.Slot(key), b)
		migration.Move(key)
		for _, value := range []string{"on the target", "migrated"} { // A read that follows ASK is not tracked.
			b.Do("ASKING")
			b.Do("SET", key, value)
			testcluster.Eventually(t, "the value during the migration", func() bool {
				got, _ := local.read(key, longDeadline)
				return got == value
			})
		}
		migration.Finish()
	})
	after("taken", func(key string) {
		slot := fmt.Sprint(c.Slot(key))
		b.Do("CLUSTER", "SETSLOT", slot, "IMPORTING", a.ID)
		b.Do("CLUSTER", "SETSLOT", slot, "NODE", b.ID)
		b.Do("CLUSTER", "BUMPEPOCH")
		b.Do("SET", key, "taken")
		c.Settle()
	})

	// The node reports an expiry late, or with its expiry cycle off, never.
	a.Do("DEBUG", "SET-ACTIVE-EXPIRE", "0")
	a.Do("SET", keys[0], "brief", "PX", "1500")
	local.await(keys[0], "brief")
	deadline := time.UnixMilli(a.Do("PEXPIRETIME", keys[0]).Int + 2)
	testcluster.Eventually(t, "the TTL to end", func() bool { return time.Now().After(deadline) })
	got, _ := local.read(keys[0], longDeadline)
	equal(t, "past its TTL", got, missing)

	after("promoted", func(key string) {
		replica := c.Replica(a)
		c.Failover(replica)
		replica.Do("SET", key, "promoted")
	})
}

// In each case the node's report does not arrive, and the connection stays open.
func TestNoCacheServesAValuePastItsBound(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the bound on staleness")
	}
	t.Parallel()
	const bound = 3 * time.Second
	for name, replace := range map[string]func(c *testcluster.Cluster, key string){
		"the connection is silent": func(c *testcluster.Cluster, key string) {
			c.Owner(key).Proxy.Silence()
			c.Owner(key).Do("SET", key, "new")
		},
		"the connection is busy with a large reply": func(c *testcluster.Cluster, key string) {
			c.Owner(key).Do("SET", key, "new")
		},
		"the primary is cut off from its peers": func(c *testcluster.Cluster, key string) {
			primary := c.Owner(key)
			replica := c.Replica(primary)
			c.Bus().Isolate(primary)
			testcluster.Eventually(t, "the primary to stop serving", func() bool { return !primary.Serving() })
			replica.AwaitPromotion()
			testcluster.Eventually(t, "the replica to serve", replica.Serving)
			replica.Do("SET", key, "new")
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, s := stack(t, testcluster.Options{Replicas: 1, Proxied: true}, append(nearFlags, "--refresh-interval=1h")...)
			local, key := s.localClient(), c.KeyOn(c.Primaries()[0], "k")
			c.Owner(key).Do("SET", key, "old")
			local.await(key, "old")
			s.cached(key, "old")
			if strings.Contains(name, "large") {
				large := "{" + key + "}large"
				c.Owner(key).Do("SETRANGE", large, "1000000", "x")
				c.Owner(key).Proxy.Throttle(100_000)
				gets := c.Owner(key).Calls("get")
				defer later(func() error { local.read(large, 2*bound); return nil })() //nolint:errcheck // It cannot fail.
				testcluster.Eventually(t, "the large read", func() bool { return c.Owner(key).Calls("get") > gets })
			}
			replace(c, key)
			time.Sleep(bound)
			for range 3 { // The first read of an idle client only renews its trust.
				got, kept := local.read(key, 200*time.Millisecond)
				equal(t, "the local cache has the old value", kept && got == "old", false)
			}
			hits := s.Metric("slotgate_near_cache_hits_total")
			response, _ := s.Get(within(t, 200*time.Millisecond), &cachev1.GetRequest{Key: []byte(key), Consistency: eventual})
			equal(t, "the near cache has the old value", string(response.GetValue()) == "old" && s.Metric("slotgate_near_cache_hits_total") > hits, false)
		})
	}
}

func TestASickShardCostsNoOtherShardItsEntries(t *testing.T) {
	if testing.Short() {
		t.Skip("checks a time limit")
	}
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover}, keepLong)
	local := s.localClient()
	var keys []string
	for _, primary := range c.Primaries() {
		key := c.KeyOn(primary, "k")
		keys = append(keys, key)
		s.fill(key)
		local.await(key, key)
	}
	c.Primaries()[0].Freeze()
	for began := time.Now(); time.Since(began) < 4*time.Second; time.Sleep(20 * time.Millisecond) {
		local.read(keys[1], longDeadline)
	}
	equal(t, "keys that were reported", s.Metric("slotgate_tracking_reports_total"), 1)
	equal(t, "keys that are tracked", s.Metric("slotgate_tracked_keys"), 2)
}

func TestChecksPassWithAnACLThatAllowsOnlySomeKeys(t *testing.T) {
	if testing.Short() {
		t.Skip("checks a time limit")
	}
	c, s := stack(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover}, keepLong)
	c.Primaries()[0].Do("ACL", "SETUSER", "default", "resetkeys", "~app:*")
	local := s.localClient()
	s.fill("app:k")
	local.await("app:k", "app:k")
	for began := time.Now(); time.Since(began) < 2500*time.Millisecond; time.Sleep(20 * time.Millisecond) {
		local.read("app:k", longDeadline)
	}
	equal(t, "keys that were reported", s.Metric("slotgate_tracking_reports_total"), 0)
}

func TestReadsWorkWhereNothingCanBeKept(t *testing.T) {
	t.Parallel()
	for name, open := range map[string]func(t *testing.T) (s server, log string){
		"tracking is off": func(t *testing.T) (server, string) {
			_, s := standalone(t, "--tracking-memory=0")
			return s, ""
		},
		"the node refuses it": func(t *testing.T) (server, string) {
			node, s := standalone(t)
			node.Do("ACL", "SETUSER", "default", "-client|tracking")
			wantOutput(t, "doctor", []string{"--seeds", node.Addr}, 0, "client|tracking", "local caches")
			return s, "local caches keep none"
		},
		"the embedded store": func(t *testing.T) (server, string) {
			return start(t, servertest.Options{Command: "dev", Env: servertest.NoEngine(t)}), "local caches keep none"
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			s, log := open(t)
			local := s.localClient()
			for _, value := range numbered("v", 5) {
				s.set("k", value)
				got, _ := local.read("k", longDeadline)
				equal(t, "the value", got, value)
			}
			equal(t, "bytes kept", local.LocalCacheStats().Bytes, 0)
			s.awaitLog(log)
		})
	}
}

func TestAFullTableReportsTheOldestKeysOfTheLargestStream(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, keepLong, "--tracking-memory=64KiB")
	modest, greedy, keys := s.localClient(), s.localClient(), numbered("k", 1000)
	s.fill(append(keys, "modest")...)
	modest.await("modest", "modest")
	if _, err := greedy.MGet(s.ctx(), keys); err != nil {
		t.Fatal(err)
	}
	atMost(t, "the table's memory", s.Metric("slotgate_tracking_bytes"), 64<<10)
	atMost(t, "evictions", 700, s.Metric("slotgate_tracking_reports_total", "cause=memory"))
	report := s.statusReport()
	equal(t, "the status page has tracked keys", report.Tracking.Keys > 0 && report.Tracking.Bytes > 0, true)

	node.Do("SWAPDB", "0", "1") // The node reports no swap, so what is still kept stays.
	got, _ := greedy.read(keys[0], longDeadline)
	equal(t, "the oldest key", got, missing)
	modest.await("modest", "modest")

	modest.Close()
	greedy.Close()
	testcluster.Eventually(t, "the table to be empty", func() bool { return s.Metric("slotgate_tracking_bytes") == 0 })
}

func TestATrackedReadIsNeverAnsweredByTheNearCache(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, "--near-cache=1MiB", "--near-cache-max-age=1h")
	node.Do("SET", "k", "old")
	s.cached("k", "old")
	node.Do("SWAPDB", "0", "1")
	node.Do("MSET", "forever", "v", "other", "v")
	node.Do("SET", "expiring", "v", "EX", "100")

	rpc, err := s.Multiplex(metadata.AppendToOutgoingContext(s.ctx(), "slotgate-features", "tracking"))
	if err != nil {
		t.Fatal(err)
	}
	keepOf := func(pack *cachev1.PackedGets) []uint32 {
		stream{rpc, t}.sendPacked(pack)
		return must(rpc.Recv())(t).HitKeepMs
	}
	equal(t, "a key that only the near cache has", keepOf(&cachev1.PackedGets{Keys: raw("k"), Track: true}), nil)
	equal(t, "without a TTL", keepOf(&cachev1.PackedGets{Keys: raw("forever"), Track: true}), []uint32{3_600_000})
	atMost(t, "with a TTL", slices.Max(keepOf(&cachev1.PackedGets{Keys: raw("expiring"), Track: true})), 100_000)
	equal(t, "without track", keepOf(&cachev1.PackedGets{Keys: raw("other")}), []uint32{0})
	equal(t, "an eventual read", keepOf(&cachev1.PackedGets{Keys: raw("other"), Track: true, Consistency: eventual}), []uint32{0})
}
