package e2e

import (
	"context"
	"fmt"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestAtomicMigrationUnderLoad(t *testing.T) {
	t.Parallel()
	testcluster.NeedAtomicMigration(t)
	c, s := stack(t, testcluster.Options{Replicas: 1, NodeTimeout: noFailover}, "--refresh-interval=1h")
	source, target := c.Primaries()[0], c.Primaries()[1]
	// Nearly all of the source's keys move. Some share a slot, and some are on other shards.
	slots := c.Slots(source)
	first, last := slots[0], slots[len(slots)-2]
	keys, counters := numbered("k", 150), c.KeysOn(source, "n", 6)
	keys = append(keys, numbered("{"+counters[0]+"}", 20)...)
	replicated(t, c, keys...)

	scriptRuns := int64(0)
	loads := []*load{
		startLoad(t, len(counters), time.Millisecond, s.counts(counters)),
		startLoad(t, 1, time.Millisecond, func(ctx context.Context, _ int) error {
			twoKeys := script("redis.call('INCR', KEYS[1]) return redis.call('INCR', KEYS[2])", "{"+counters[0]+"}a", "{"+counters[0]+"}b")
			got, err := s.Eval(ctx, twoKeys)
			if scriptRuns++; err == nil && got.Result.GetInteger() != scriptRuns {
				return fmt.Errorf("the script counted %v in %d calls", got.Result, scriptRuns)
			}
			return err
		}),
		startLoad(t, 1, 5*time.Millisecond, func(ctx context.Context, _ int) error {
			return failure(s.MSet(ctx, &cachev1.MSetRequest{Entries: entries(keys...)}))
		}),
		startLoad(t, 1, 5*time.Millisecond, s.readsAll(keys, cachev1.Consistency_CONSISTENCY_STRONG)),
		startLoad(t, 1, 5*time.Millisecond, s.readsAll(keys, eventual)),
	}
	awaitCalls := func() {
		for _, l := range loads {
			l.run(10)
		}
	}

	for _, to := range []*testcluster.Node{target, source} {
		redirects := s.Metric("slotgate_redirects_total", "kind=moved")
		migration := c.BeginAtomicMigration(to, first, last)
		awaitCalls()
		migration.Finish()
		awaitCalls()
		equal(t, "the owner", c.Owner(counters[0]), to)
		equal(t, "MOVED was followed", s.Metric("slotgate_redirects_total", "kind=moved") > redirects, true)
	}
	equal(t, "ASK redirects", s.Metric("slotgate_redirects_total", "kind=ask"), 0)
}

// readsAll returns a call that checks that each key holds its own name.
func (s server) readsAll(keys []string, consistency cachev1.Consistency) func(context.Context, int) error {
	return func(ctx context.Context, _ int) error {
		got, err := s.MGet(ctx, &cachev1.MGetRequest{Keys: raw(keys...), Consistency: consistency})
		for i, item := range got.GetItems() {
			if string(item.Value) != keys[i] {
				return fmt.Errorf("%s holds %s", keys[i], shown(item.Found, item.Value))
			}
		}
		return err
	}
}

// The server gets no redirect here, since it answers from its near cache.
func TestTheNearCacheFollowsAnAtomicMigration(t *testing.T) {
	t.Parallel()
	testcluster.NeedAtomicMigration(t)
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover}, nearFlags...)
	source, target := c.Primaries()[0], c.Primaries()[1]
	key := c.KeyOn(source, "k")
	absent := "{" + key + "}absent"
	source.Do("SET", key, "before")
	s.cached(key, "before")
	s.cached(absent, missing)

	migration := c.BeginAtomicMigration(target, c.Slot(key), c.Slot(key))
	source.Do("SET", key, "during")
	s.cached(key, "during")

	migration.Finish()
	target.Do("MSET", key, "after", absent, "created")
	s.cached(key, "after")
	s.cached(absent, "created")
}
