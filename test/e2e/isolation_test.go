package e2e

import (
	"slices"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// withFrozenShard returns a server whose default timeout outlasts the test, a key of a frozen
// node, and a key that holds its own name.
func withFrozenShard(t *testing.T, args ...string) (s server, frozen, healthy string) {
	t.Helper()
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover}, append(args, "--default-timeout=1m")...)
	frozen, healthy = c.KeyOn(c.Primaries()[0], "k"), c.KeyOn(c.Primaries()[1], "k")
	s.fill(frozen, healthy)
	c.Primaries()[0].Freeze()
	return s, frozen, healthy
}

func TestStalledCallsLeaveAStreamRoomForOthers(t *testing.T) {
	t.Parallel()
	s, frozen, healthy := withFrozenShard(t)
	st := s.multiplex()
	st.send(1, getCalls(slices.Repeat([]string{frozen}, 2500)...)...)
	st.send(0, getCalls(healthy)...)
	equal(t, "the first reply", string(st.replies(1)[0].GetGet().GetValue()), healthy)
}

func TestAStalledCallReleasesTheMemoryOfItsMessage(t *testing.T) {
	s, frozen, healthy := withFrozenShard(t, "--max-inflight-bytes=8MiB")
	st := s.multiplex()
	set := &cachev1.Call{Request: &cachev1.Call_Set{Set: setting(healthy, strings.Repeat("x", 128<<10))}}
	for id := uint64(0); id < 200; id += 2 { // Three times what the stream may hold.
		st.send(id, set, getCalls(frozen)[0])
		var reply *cachev1.Reply
		for reply == nil {
			reply = st.replies(1)[id]
		}
		if !reply.GetSet().GetApplied() {
			t.Fatalf("Set %d of the healthy shard: %v", id/2, reply)
		}
	}
}

func TestBatchesThatWaitForOneNodeLeaveMemoryForOthers(t *testing.T) {
	s, frozen, healthy := withFrozenShard(t, "--max-inflight-bytes=8MiB")
	others := &cachev1.MGetRequest{Keys: raw(slices.Repeat([]string{healthy}, 1000)...)}
	mixed := &cachev1.MGetRequest{Keys: slices.Concat(others.Keys, raw(frozen))}
	ctx := s.ctx()
	for range 30 { // Over twice what the server may hold.
		later(func() error { return failure(s.MGet(ctx, mixed)) })
	}
	testcluster.Eventually(t, "enough of them to be refused", func() bool {
		return s.Metric("slotgate_calls_total", "reason=OVERLOADED") >= 30-7
	})
	testcluster.Eventually(t, "the refused ones to release their memory", func() bool {
		return s.Metric("slotgate_inflight_bytes") <= 5<<20 // Calls may wait while they hold up to 5/8.
	})
	must(s.MGet(ctx, others))(t)
}
