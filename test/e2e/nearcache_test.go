package e2e

import (
	"fmt"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// Entries outlast every test, so only an invalidation can make a change visible.
var nearFlags = []string{"--near-cache=16MiB", "--near-cache-max-age=1h"}

// cached reads key until the near cache answers with want.
func (s server) cached(key, want string) {
	s.t.Helper()
	testcluster.Eventually(s.t, key+" to be cached as "+want, func() bool {
		hits := s.Metric("slotgate_near_cache_hits_total")
		// Nothing slow comes between the two reads, because a miss is kept only briefly.
		s.read(key, eventual)
		return s.read(key, eventual) == want && s.Metric("slotgate_near_cache_hits_total") > hits
	})
}

func TestAHotKeyIsReadFromTheClusterOnlyAFewTimes(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, nearFlags...)
	s.cached("warm-up", missing)

	// Concurrent misses share a read, unless that takes 100 ms, as it may on a busy machine.
	st, calls := s.multiplex(), getCalls(make([]string, 1000)...)
	testcluster.Eventually(t, "misses to share a read", func() bool {
		s.set("hot", "hot")
		node.Do("CONFIG", "RESETSTAT")
		for _, call := range calls {
			call.GetGet().Key, call.GetGet().Consistency = []byte("hot"), eventual
		}
		st.send(0, calls...)
		for _, reply := range st.replies(len(calls)) {
			equal(t, "value", string(reply.GetGet().GetValue()), "hot")
		}
		return node.Calls("get") == 1
	})
	for range 200 {
		s.read("hot", eventual)
	}
	atMost(t, "reads of the node", node.Calls("get"), 3)

	gets := node.Calls("get")
	s.get("hot")
	equal(t, "a strong read reaches the node", node.Calls("get")-gets, 1)
}

func TestAServerSeesItsOwnWritesAtOnce(t *testing.T) {
	t.Parallel()
	_, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1}, nearFlags...)
	for i := 0; i < 200; i += 5 {
		for j, write := range []func(value string) error{
			func(value string) error { return failure(s.Set(s.ctx(), setting("k", value))) },
			func(string) error { return failure(s.Increment(s.ctx(), counting("k"))) },
			func(string) error { return failure(s.Eval(s.ctx(), script("return redis.call('INCR', KEYS[1])", "k"))) },
			func(value string) error {
				return failure(s.MSet(s.ctx(), &cachev1.MSetRequest{Entries: []*cachev1.Entry{{Key: []byte("k"), Value: []byte(value)}}}))
			},
		} {
			equal(t, "writing", write(fmt.Sprint(i+j)), nil)
			equal(t, "the next read", s.read("k", eventual), fmt.Sprint(i+j))
		}
		must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw("k")}))(t)
		equal(t, "the read after a Delete", s.read("k", eventual), missing)
	}
}

func TestTheNearCacheLearnsOfEveryKindOfChange(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, Proxied: true, NodeTimeout: 5 * time.Second}, nearFlags...)
	a, b := c.Primaries()[0], c.Primaries()[1]
	keys := c.KeysOn(a, "k", 9)
	// after caches a key, makes a change, and waits for want to be cached instead.
	after := func(want string, change func(key string)) {
		t.Helper()
		key := keys[0]
		keys = keys[1:]
		c.Owner(key).Do("SET", key, "old")
		s.cached(key, "old")
		change(key)
		s.cached(key, want)
	}

	after("written", func(key string) { a.Do("SET", key, "written") })
	after(missing, func(string) { a.Do("FLUSHALL") })
	after("cut", func(key string) { a.Proxy.Swallow(); a.Do("SET", key, "cut"); a.Proxy.Cut() })
	after("silent", func(key string) { a.Proxy.Silence(); a.Do("SET", key, "silent") })
	after("migrated", func(key string) {
		migration := c.BeginMigration(c.Slot(key), b)
		migration.Move(key)
		b.Do("ASKING")
		b.Do("SET", key, "migrated")
		testcluster.Eventually(t, "the value during the migration", func() bool { return s.read(key, eventual) == "migrated" })

		// No node reports that a key was created on the target.
		sibling := "{" + key + "}new"
		equal(t, "a key that neither node has", s.read(sibling, eventual), missing)
		b.Do("ASKING")
		b.Do("SET", sibling, "created")
		testcluster.Eventually(t, "the new key", func() bool { return s.read(sibling, eventual) == "created" })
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
	a.Do("SET", keys[0], "brief", "PX", "1500")
	s.cached(keys[0], "brief")
	deadline := time.UnixMilli(a.Do("PEXPIRETIME", keys[0]).Int + 1)
	got := must(s.Get(s.ctx(), &cachev1.GetRequest{Key: []byte(keys[0]), Consistency: eventual, WithTtl: true}))(t)
	atMost(t, "the TTL of a hit", got.Ttl.AsDuration(), 1500*time.Millisecond)
	testcluster.Eventually(t, "the TTL to end", func() bool { return time.Now().After(deadline) })
	equal(t, "past its TTL", s.read(keys[0], eventual), missing)

	after("promoted", func(key string) {
		replica := c.Replica(a)
		c.Failover(replica)
		replica.Do("SET", key, "promoted")
	})
}

func TestTheMaximumAgeExpiresAnEntryThatWasNotInvalidated(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, "--near-cache=1MiB", "--near-cache-max-age=300ms")
	node.Do("SET", "k", "old")
	s.cached("k", "old")
	// The server's connections see database 0, and the node reports no swap.
	node.Do("SWAPDB", "0", "1")
	s.cached("k", missing)
}

func TestManyWritesDoNotHoldOtherKeysToASlowPrimary(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, NodeTimeout: noFailover})
	keys := numbered("read", 200)
	replicated(t, c, keys...)
	primary := c.Primaries()[0]
	s := serve(t, c.Flags(nearFlags...)...)
	for i := range 20 {
		s.fill(numbered(fmt.Sprint("written", i, ":"), 10_000)...)
	}

	const delay = 300 * time.Millisecond
	primary.Proxy.Delay(delay)
	s.readUntilReplica(c.Replica(primary), keys[0])
	waited := 0
	for _, key := range keys[1:] {
		start := time.Now()
		if equal(t, "an eventual read", s.read(key, eventual), key); time.Since(start) >= delay {
			waited++
		}
	}
	atMost(t, "reads that waited for the primary", waited, len(keys)/20)
}
