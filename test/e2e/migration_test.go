package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestMoving300SlotsUnderLoad(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover})
	source := c.Primaries()[0]
	keys := c.KeysOn(source, "k", 320)
	var slots []int
	for _, key := range keys {
		if slot := c.Slot(key); !slices.Contains(slots, slot) {
			slots = append(slots, slot)
		}
	}
	s.fill(keys...)

	counters := make([]int64, len(keys))
	writers := startLoad(t, 4, time.Millisecond, func(ctx context.Context, caller int) error {
		i := caller + 4*rand.N(len(keys)/4)
		counters[i]++
		return failure(s.Increment(ctx, counting("{"+keys[i]+"}n")))
	})
	readers := startLoad(t, 2, 5*time.Millisecond, s.readsAll(keys, cachev1.Consistency_CONSISTENCY_STRONG))
	c.MigrateSlots(c.Primaries()[1], slots[:300]...)
	writers.stop()
	readers.stop()

	for i, key := range keys {
		if counters[i] > 0 {
			equal(t, "counter", s.get("{"+key+"}n"), fmt.Sprint(counters[i]))
		}
	}
	equal(t, "there were redirects", s.Metric("slotgate_redirects_total") > 0, true)
}

func TestAHalfMigratedSlotOnANodeThatIsAddedAndRemoved(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{}, "--refresh-interval=200ms")
	source, fresh := c.Owner("tag"), c.AddNode()
	s.fill("{tag}stays", "{tag}moves", "{tag}too")
	migration := c.BeginMigration(c.Slot("tag"), fresh)
	migration.Move("{tag}moves", "{tag}too")

	equal(t, "values", s.mget("{tag}stays", "{tag}moves", "{tag}none"), []string{"{tag}stays", "{tag}moves", missing})
	equal(t, "keys that got ASK", s.Metric("slotgate_redirects_total", "kind=ask"), 2)
	s.fill("{tag}stays", "{tag}new")
	equal(t, "deleted", must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw("{tag}too", "{tag}none")}))(t).Deleted, 1)

	// A script cannot be split, so it has to wait for the migration to end.
	both := script("return redis.call('GET', KEYS[1]) .. redis.call('GET', KEYS[2])", "{tag}stays", "{tag}new")
	wantError(t, failure(s.Eval(withDefaultTimeout(t), both)), "SLOT_UNSTABLE", "TRYAGAIN")
	waiting := later(func() error { return failure(s.Eval(s.ctx(), both)) })
	readers := startLoad(t, 2, time.Millisecond, s.reads("{tag}stays"))
	migration.Finish()
	equal(t, "the script's error", waiting(), nil)

	c.MigrateSlots(source, c.Slot("tag"))
	c.RemoveNode(fresh)
	testcluster.Eventually(t, "connections to the node that left to close", func() bool { return fresh.Clients() == 0 })
	readers.run(10)
}

func TestCallersThatCancelNeverGetAnothersReply(t *testing.T) {
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover})
	keys := numbered("caller", 64)
	s.fill(keys...)
	s.mget(keys...)
	connections := func() (n int) {
		for _, node := range c.Nodes() {
			n += node.InfoInt("total_connections_received")
		}
		return n
	}
	before := connections()
	callers := startLoad(t, len(keys), 0, func(ctx context.Context, caller int) error {
		short, cancel := context.WithCancel(ctx)
		defer time.AfterFunc(rand.N(20*time.Millisecond), cancel).Stop()
		if got, err := s.Get(short, getting(keys[caller])); err == nil && string(got.Value) != keys[caller] {
			return fmt.Errorf("got %q", got.Value)
		}
		return s.reads(keys[caller])(ctx, caller)
	})
	callers.run(1500)
	testcluster.Eventually(t, "calls to be cancelled", func() bool { return s.Metric("slotgate_calls_total", "code=Canceled") > 50 })
	callers.stop()
	equal(t, "new connections", connections()-before, 0)
}

func TestNodesThatRedirectToEachOther(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{})
	a, b := c.Primaries()[0], c.Primaries()[1]
	key := c.KeyOn(a, "k")
	// a sends its keys to b, which is not importing the slot.
	a.Do("CLUSTER", "SETSLOT", fmt.Sprint(c.Slot(key)), "MIGRATING", b.ID)
	wantError(t, failure(s.Set(withDefaultTimeout(t), setting(key, "x"))), "SLOT_UNSTABLE", a.Addr, b.Addr)
	atMost(t, "redirects in a second", s.Metric("slotgate_redirects_total"), 40)
}
