package e2e

import (
	"errors"
	"io"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

type stream struct {
	cachev1.CacheService_MultiplexClient
	t *testing.T
}

func (s server) multiplex() stream {
	s.t.Helper()
	rpc, err := s.Multiplex(s.ctx())
	if err != nil {
		s.t.Fatal(err)
	}
	return stream{rpc, s.t}
}

// send numbers the calls from first.
func (s stream) send(first uint64, calls ...*cachev1.Call) {
	s.t.Helper()
	for i, call := range calls {
		call.Id = first + uint64(i)
	}
	if err := s.Send(&cachev1.MultiplexRequest{Calls: calls}); err != nil {
		s.t.Fatal(err)
	}
}

// replies waits for n replies, and returns them by their IDs.
func (s stream) replies(n int) map[uint64]*cachev1.Reply {
	s.t.Helper()
	byID := map[uint64]*cachev1.Reply{}
	for len(byID) < n {
		for _, reply := range must(s.Recv())(s.t).Replies {
			if byID[reply.Id] != nil {
				s.t.Errorf("call %d was answered twice", reply.Id)
			}
			byID[reply.Id] = reply
		}
	}
	return byID
}

// sendPacked sends one PackedGets.
func (s stream) sendPacked(pack *cachev1.PackedGets) {
	s.t.Helper()
	if err := s.Send(&cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{pack}}); err != nil {
		s.t.Fatal(err)
	}
}

// packedAnswers waits for the answers to n packed Gets, and returns by their IDs
// the value, missing, or the reason of the error.
func (s stream) packedAnswers(n int) map[uint64]string {
	s.t.Helper()
	byID := map[uint64]string{}
	for len(byID) < n {
		response := must(s.Recv())(s.t)
		for i, id := range response.HitIds {
			byID[id] = string(response.HitValues[i])
		}
		for _, id := range response.MissIds {
			byID[id] = missing
		}
		for _, reply := range response.Replies {
			byID[reply.Id] = reply.GetError().GetReason().String()
		}
	}
	return byID
}

func getCalls(keys ...string) (calls []*cachev1.Call) {
	for _, key := range keys {
		calls = append(calls, &cachev1.Call{Request: &cachev1.Call_Get{Get: getting(key)}})
	}
	return calls
}

func TestEveryKindOfCallOnAStream(t *testing.T) {
	t.Parallel()
	_, s := standalone(t, "--max-batch-keys=10", "--default-timeout=20s")
	s.fill("a", "b", "c")
	st := s.multiplex()
	st.send(0,
		getCalls("a")[0],
		&cachev1.Call{Request: &cachev1.Call_Set{Set: setting("set", "x")}},
		&cachev1.Call{Request: &cachev1.Call_Mget{Mget: &cachev1.MGetRequest{Keys: raw("a", "none")}}},
		&cachev1.Call{Request: &cachev1.Call_Eval{Eval: script("return 7")}},
		&cachev1.Call{Request: &cachev1.Call_Mset{Mset: &cachev1.MSetRequest{Entries: entries("mset")}}},
		&cachev1.Call{Request: &cachev1.Call_Delete{Delete: &cachev1.DeleteRequest{Keys: raw("b")}}},
		&cachev1.Call{Request: &cachev1.Call_Expire{Expire: &cachev1.ExpireRequest{Key: []byte("c"), Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}}},
		&cachev1.Call{Request: &cachev1.Call_Increment{Increment: counting("n")}},
		&cachev1.Call{Request: &cachev1.Call_Mget{Mget: new(cachev1.MGetRequest)}},
		&cachev1.Call{},
		&cachev1.Call{Timeout: durationpb.New(-1), Request: &cachev1.Call_Increment{Increment: counting("n")}},
		&cachev1.Call{Request: &cachev1.Call_Mget{Mget: &cachev1.MGetRequest{Keys: make([][]byte, 1000)}}},
		&cachev1.Call{Request: &cachev1.Call_Eval{Eval: script("error('x')")}},
	)
	st.send(99)
	equal(t, "half-closing", st.CloseSend(), nil)
	r := st.replies(13)
	equal(t, "responses",
		[]any{string(r[0].GetGet().GetValue()), r[1].GetSet().GetApplied(), len(r[2].GetMget().GetItems()), r[3].GetEval().GetResult().GetInteger(),
			r[4].GetMset() != nil, r[5].GetDelete().GetDeleted(), r[6].GetExpire().GetFound(), r[7].GetIncrement().GetValue(), r[8].GetMget() != nil},
		[]any{"a", true, 2, 7, true, 1, true, 1, true})
	for id, want := range map[uint64]string{9: "BAD_REQUEST", 10: "BAD_REQUEST", 11: "TOO_LARGE", 12: "SCRIPT_ERROR"} {
		equal(t, "reason", r[id].GetError().GetReason().String(), "REASON_"+want)
	}
	equal(t, "the end", failure(st.Recv()), io.EOF)
	equal(t, "values", s.mget("set", "mset", "n"), []string{"x", "mset", "1"})
	equal(t, "Increments counted", s.Metric("slotgate_calls_total", "method=Increment"), 2)
}

func TestAMessageIsOneBatchPerNodeAndASlowShardDelaysOnlyItsOwnCalls(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover}, "--default-timeout=20s")
	st, keys := s.multiplex(), numbered("k", 300)
	s.fill(keys...)
	hops := s.Metric("slotgate_hop_duration_seconds")
	st.send(0, getCalls(keys...)...)
	for id, reply := range st.replies(len(keys)) {
		equal(t, "value", string(reply.GetGet().GetValue()), keys[id])
	}
	equal(t, "hops", s.Metric("slotgate_hop_duration_seconds")-hops, 3)

	slow := c.Primaries()[0]
	slowKey := c.KeyOn(slow, "k")
	calls := getCalls(slowKey, slowKey, c.KeyOn(c.Primaries()[1], "k"))
	calls[0].Timeout, calls[1].Timeout = durationpb.New(longDeadline), durationpb.New(time.Second)
	slow.Freeze()
	st.send(0, calls...)
	equal(t, "half-closing", st.CloseSend(), nil)
	equal(t, "first, the healthy shard", st.replies(1)[2].GetGet() != nil, true)
	equal(t, "then the short timeout", st.replies(1)[1].GetError().GetReason(), cachev1.Reason_REASON_NODE_UNREACHABLE)
	slow.Thaw()
	equal(t, "last, the long one", st.replies(1)[0].GetGet() != nil, true)
}

func TestASlowShardDelaysOnlyItsOwnPackedGets(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover}, "--default-timeout=20s")
	slow := c.Primaries()[0]
	slowKey, healthy := c.KeyOn(slow, "k"), c.KeysOn(c.Primaries()[1], "k", 2)
	s.fill(slowKey, healthy[0])
	st := s.multiplex()
	slow.Freeze()
	st.sendPacked(&cachev1.PackedGets{Keys: raw(healthy[0], slowKey, healthy[1])})
	equal(t, "first, the healthy shard", st.packedAnswers(2), map[uint64]string{0: healthy[0], 2: missing})
	st.sendPacked(&cachev1.PackedGets{FirstId: 10, Keys: raw(slowKey, healthy[0]), Timeout: durationpb.New(time.Second)})
	equal(t, "then a short timeout", st.packedAnswers(2), map[uint64]string{10: "REASON_NODE_UNREACHABLE", 11: healthy[0]})
	slow.Thaw()
	equal(t, "last, the slow shard", st.packedAnswers(1), map[uint64]string{1: slowKey})
}

func TestPackedGetsUseTheNearCache(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, nearFlags...)
	long := strings.Repeat("x", 4<<10)
	node.Do("MSET", "short", "old", "long", long)
	for key, value := range map[string]string{"short": "old", "long": long, "none": missing} {
		s.cached(key, value)
	}
	st := s.multiplex()
	read := func(consistency cachev1.Consistency) map[uint64]string {
		st.sendPacked(&cachev1.PackedGets{Keys: raw("short", "long", "none", "long"), Consistency: consistency})
		return st.packedAnswers(4)
	}
	want, gets := map[uint64]string{0: "old", 1: long, 2: missing, 3: long}, node.Calls("get")
	equal(t, "eventual reads", read(eventual), want)
	equal(t, "eventual reads that reach the node", node.Calls("get")-gets, 0)
	equal(t, "strong reads", read(cachev1.Consistency_CONSISTENCY_STRONG), want)
	equal(t, "strong reads that reach the node", node.Calls("get")-gets, 4)

	s.set("short", "own")
	equal(t, "the server's own write", read(eventual)[0], "own")
	node.Do("SET", "none", "new")
	testcluster.Eventually(t, "another client's write to be seen", func() bool { return read(eventual)[2] == "new" })
}

func TestAClientThatStopsReadingIsSlowedAndLosesNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	node := testcluster.Standalone(t, testcluster.Options{})
	s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr, "--default-timeout=20s"}, Plain: true})
	value := strings.Repeat("x", 16<<10)
	s.set("k", value)

	const messages, each = 300, 100 // 470 MiB of replies.
	st := s.multiplex()
	var sent atomic.Uint64
	sending := later(func() error {
		for sent.Load() < messages {
			calls := getCalls(strings.Fields(strings.Repeat("k ", each))...)
			if err := st.Send(&cachev1.MultiplexRequest{Calls: calls}); err != nil {
				return err
			}
			sent.Add(1)
		}
		return st.CloseSend()
	})
	testcluster.Eventually(t, "the server to stop reading, with replies unsent", func() bool {
		return s.Metric("slotgate_inflight_calls") == 0 && s.Metric("slotgate_inflight_bytes") > 4<<20
	})
	atMost(t, "calls started", node.Calls("get"), messages*each/4)
	equal(t, "another caller's read", s.get("k"), value)

	answered := 0
	for {
		response, err := st.Recv()
		if errors.Is(err, io.EOF) {
			break
		}
		for _, reply := range must(response, err)(t).Replies {
			if answered++; len(reply.GetGet().GetValue()) != len(value) {
				t.Fatalf("got %v", reply.GetError())
			}
		}
	}
	equal(t, "sending", sending(), nil)
	equal(t, "calls answered", answered, messages*each)
	atMost(t, "peak MiB", s.PeakRSS()>>20, 300)
}
