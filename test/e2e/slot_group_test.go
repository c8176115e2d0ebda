package e2e

import (
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestKeysOfOneSlotAreSentAsOneCommand(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	keys := slices.Concat(numbered("{a}", 20), numbered("{b}", 20))
	s.fill(keys...)
	equal(t, "MSETs and SETs", []int{node.Calls("mset"), node.Calls("set")}, []int{2, 0})

	hops := s.Metric("slotgate_hop_duration_seconds")
	equal(t, "values", s.mget(keys...), keys)
	equal(t, "misses", s.mget(numbered("{c}", 3)...), []string{missing, missing, missing})
	equal(t, "a repeated key", s.mget("{a}1", "x", "{a}1", "{a}1"), []string{"{a}1", missing, "{a}1", "{a}1"})
	equal(t, "MGETs and GETs", []int{node.Calls("mget"), node.Calls("get")}, []int{3, 2})
	equal(t, "hops", s.Metric("slotgate_hop_duration_seconds")-hops, 3)

	equal(t, "deleted", must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw(keys...)}))(t).Deleted, 40)
	equal(t, "DELs", node.Calls("del"), 2)

	s.mget(numbered("{many}", 1000)...)
	equal(t, "MGETs for 1,000 keys", node.Calls("mget")-3, 8)
}

func TestAHalfMigratedSlotCostsABatchNoErrorAndNoWait(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2})
	keys, absent := numbered("{t}", 10), numbered("{t}absent", 3)
	s.fill(keys...)
	target := c.Primaries()[0]
	if target == c.Owner(keys[0]) {
		target = c.Primaries()[1]
	}
	c.BeginMigration(c.Slot(keys[0]), target).Move(keys[:5]...)

	equal(t, "values", s.mget(append(keys, absent...)...), append(keys, missing, missing, missing))
	s.fill(append(keys, absent...)...)
	equal(t, "deleted", must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw(append(keys, absent...)...)}))(t).Deleted, 13)
	equal(t, "backoffs", s.Metric("slotgate_retries_total"), 0)
}

// The second server's user may not run multi-key commands, so it sends a command
// for each key of an MGet or MSet. Single-key Deletes are the model for Delete.
func TestGroupedAndUngroupedBatchesGiveTheSameResults(t *testing.T) {
	t.Parallel()
	groupedNode, grouped := standalone(t, "--max-value-size=600")
	singleNode, single := standalone(t, "--max-value-size=600")
	singleNode.Do("ACL", "SETUSER", "default", "-mget", "-mset", "-exists")
	random := rand.New(rand.NewPCG(1, 2))
	someKeys := func(n int) (keys []string) {
		for range n {
			keys = append(keys, fmt.Sprintf("{%d}%d", random.IntN(2), random.IntN(8)))
		}
		return keys
	}
	otherWrites := []string{
		"redis.call('RPUSH', KEYS[1], 1)",
		"redis.call('HSET', KEYS[1], 'slotgate:lease', 't')",
		"redis.call('HSET', KEYS[1], 'f', 'v')",
		"redis.call('SET', KEYS[1], '')",
		"redis.call('SET', KEYS[1], string.rep('x', 500))",
		"redis.call('SET', KEYS[1], string.rep('x', 700))",
	}
	read := func(s server, keys []string) (results []string) {
		for _, item := range must(s.MGet(s.ctx(), &cachev1.MGetRequest{Keys: raw(keys...), AllowPartial: true}))(t).Items {
			results = append(results, fmt.Sprint(shown(item.Found, item.Value), item.Error.GetReason()))
		}
		return results
	}

	for round := range 150 {
		for _, key := range someKeys(random.IntN(3)) {
			source := "redis.call('DEL', KEYS[1]) " + otherWrites[random.IntN(len(otherWrites))]
			groupedNode.Do("EVAL", source, "1", key)
			singleNode.Do("EVAL", source, "1", key)
		}
		switch keys := someKeys(random.IntN(12)); random.IntN(3) {
		case 0:
			grouped.fill(keys...)
			single.fill(keys...)
		case 1:
			var want int32
			for _, key := range keys {
				want += must(single.Delete(single.ctx(), &cachev1.DeleteRequest{Keys: raw(key)}))(t).Deleted
			}
			equal(t, fmt.Sprint("deleted in round ", round), must(grouped.Delete(grouped.ctx(), &cachev1.DeleteRequest{Keys: raw(keys...)}))(t).Deleted, want)
		}
		keys := someKeys(random.IntN(20))
		if got, want := read(grouped, keys), read(single, keys); !slices.Equal(got, want) {
			t.Fatalf("round %d, keys %q:\ngot  %.30q\nwant %.30q", round, keys, got, want)
		}
	}
	if groupedNode.Calls("mget") == 0 || groupedNode.Calls("mset") == 0 || singleNode.Calls("mget")+singleNode.Calls("mset") > 0 {
		t.Error("the servers did not take different paths")
	}
	atMost(t, "commands that were denied", len(singleNode.Do("ACL", "LOG").Elems), 3)
}

func TestAKeyOfAnotherTypeIsNeverAMissBesideConcurrentWrites(t *testing.T) {
	t.Parallel()
	node, proxy, s := proxied(t)
	node.Do("RPUSH", "{t}list", "x")
	// The keys are so long that the node reads each command by itself, and slowly.
	long := "{t}" + strings.Repeat("k", 40<<10)
	proxy.ThrottleRequests(8 << 20)
	startLoad(t, 1, 0, func(context.Context, int) error {
		_, err := node.Try("EVAL", "if redis.call('DEL', KEYS[1]) == 0 then redis.call('SET', KEYS[1], 1) end", "1", "{t}flips")
		return err
	})
	for range 30 {
		request := &cachev1.MGetRequest{Keys: raw("{t}list", "{t}flips", long), AllowPartial: true}
		equal(t, "the list", must(s.MGet(s.ctx(), request))(t).Items[0].Error.GetReason(), cachev1.Reason_REASON_WRONG_TYPE)
	}
}
