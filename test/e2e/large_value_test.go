package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// storeDirectly gives each key a value of that size, without the server seeing it.
func storeDirectly(node *testcluster.Node, size int, keys ...string) {
	for _, key := range keys {
		node.Do("SETRANGE", key, fmt.Sprint(size-1), "x")
	}
}

func TestSmallReadsDoNotWaitForALargeReply(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	proxy := testcluster.StartProxy(t, node.Addr)
	s := serve(t, "--seeds", proxy.Addr)
	s.fill("small")
	storeDirectly(node, 8<<20, "large")

	// The first time, the server cannot know the size. The second time it does.
	for _, round := range []string{"unknown size", "known size"} {
		proxy.Throttle(256 << 10) // At this rate the value takes longer than any deadline.
		gets := node.Calls("get")
		large := later(func() error { return failure(s.Get(s.ctx(), getting("large"))) })
		testcluster.Eventually(t, "the large read to run", func() bool { return node.Calls("get") > gets })
		for range 20 {
			equal(t, round, s.get("small"), "small")
		}
		proxy.Throttle(0)
		if err := large(); err != nil {
			t.Fatalf("%s: %v", round, err)
		}
	}
}

// limitOutputBuffer makes node cut a client whose unsent replies exceed size.
func limitOutputBuffer(t *testing.T, node *testcluster.Node, size string) {
	t.Helper()
	node.Do("CONFIG", "SET", "client-output-buffer-limit", "normal "+size+" 0 0")
	if engine := testcluster.CurrentEngine(t); engine.Valkey && engine.AtLeast(9, 0) {
		// Otherwise it sends a large value without copying it to the buffer.
		node.Do("CONFIG", "SET", "min-string-size-avoid-copy-reply", "0")
	}
}

func TestAReplyPastTheOutputBufferLimitFailsAlone(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	s.fill("small")
	storeDirectly(node, 4<<20, "large", "large-for-script", "large-for-write")
	limitOutputBuffer(t, node, "2mb")
	readers := startLoad(t, 4, time.Millisecond, s.reads("small"))
	writers := startLoad(t, 2, time.Millisecond, s.counts([]string{"n0", "n1"}))

	readOnly := script("return redis.call('GET', KEYS[1])", "large-for-script")
	readOnly.ReadOnly = true
	for range 3 {
		readers.run(10)
		wantError(t, failure(s.Get(s.ctx(), getting("large"))), "TOO_LARGE", "client-output-buffer-limit", node.Addr)
		wantError(t, failure(s.Eval(s.ctx(), readOnly)), "NODE_UNREACHABLE", "client-output-buffer-limit")
	}
	mayWrite := script("return redis.call('GET', KEYS[1])", "large-for-write")
	wantError(t, failure(s.Eval(s.ctx(), mayWrite)), "OUTCOME_UNKNOWN")
	wantError(t, failure(s.Eval(s.ctx(), mayWrite)), "OUTCOME_UNKNOWN", "client-output-buffer-limit")
	items := must(s.MGet(s.ctx(), &cachev1.MGetRequest{Keys: raw("small", "large", "small"), AllowPartial: true}))(t).Items
	equal(t, "the keys beside the large one", []string{string(items[0].Value), string(items[2].Value)}, []string{"small", "small"})
	equal(t, "the large one", items[1].Error.GetReason(), cachev1.Reason_REASON_TOO_LARGE)
	writers.run(10)
}

func TestRepliesThatPassTheOutputBufferLimitOnlyTogetherSucceed(t *testing.T) {
	t.Parallel()
	const size = 100 << 10
	node, s := standalone(t)
	s.fill(numbered("small", 50)...)
	limitOutputBuffer(t, node, "512kb")
	inOneCall, inManyCalls := numbered("batch:", 60), numbered("single:", 60)
	storeDirectly(node, size, append(inOneCall, inManyCalls...)...)

	for range 2 {
		for i, value := range s.mget(inOneCall...) {
			equal(t, inOneCall[i], len(value), size)
		}
	}
	startLoad(t, len(inManyCalls), 0, func(ctx context.Context, caller int) error {
		got, err := s.Get(ctx, getting(inManyCalls[caller]))
		if err == nil && len(got.Value) != size {
			return fmt.Errorf("got %d bytes", len(got.Value))
		}
		return err
	}).run(200)
}

func TestARequestPastTheNodesLimitCutsNoOtherWrite(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	node.Do("CONFIG", "SET", "proto-max-bulk-len", "1mb")
	writers := startLoad(t, 4, 0, s.counts(numbered("n", 4)))
	for range 3 {
		writers.run(10)
		if _, err := s.Set(s.ctx(), setting("large", strings.Repeat("x", 2<<20))); !strings.Contains(fmt.Sprint(err), "bulk") {
			t.Errorf("got %v", err)
		}
	}
	writers.run(10)
}

func TestAnOversizedMGetEvictsNothing(t *testing.T) {
	if testing.Short() {
		t.Skip("moves hundreds of megabytes")
	}
	const size = 1 << 20
	large, small := numbered("k", 150), numbered("k0", 10_000)
	for name, store := range map[string]func(*testcluster.Node, server){
		"written through the server": func(_ *testcluster.Node, s server) {
			for _, key := range large {
				s.set(key, strings.Repeat("x", size))
			}
			s.fill(small...)
		},
		"the server has seen no value yet": func(node *testcluster.Node, _ server) {
			for _, key := range large {
				node.Do("SET", key, strings.Repeat("x", size))
			}
			node.Do("DEBUG", "POPULATE", fmt.Sprint(len(small)))
		},
	} {
		t.Run(name, func(t *testing.T) {
			node, s := standalone(t)
			node.Do("CONFIG", "SET", "maxmemory", "256mb", "maxmemory-policy", "allkeys-lru")
			store(node, s)
			wantError(t, failure(s.MGet(s.ctx(), &cachev1.MGetRequest{Keys: raw(large...)})), "TOO_LARGE", "--max-response-size")
			equal(t, "evicted keys", node.InfoInt("evicted_keys"), 0)
			atMost(t, "values asked for", node.Calls("get"), 100)
		})
	}
}

func TestSmallValuesTakeOneHopAfterLargeOnes(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	small := numbered("user:", 3000)
	s.fill(small...)
	for _, key := range numbered("image:", 5) {
		s.set(key, strings.Repeat("x", 1<<20))
		s.get(key)
	}
	hops := s.Metric("slotgate_hop_duration_seconds")
	equal(t, "values", s.mget(small...), small)
	equal(t, "hops", s.Metric("slotgate_hop_duration_seconds")-hops, 1)
}

func TestOpenConnectionsCarryEverythingWhenNoMoreCanBeOpened(t *testing.T) {
	t.Parallel()
	for name, refuseConnections := range map[string][]string{
		"the node is at maxclients": {"CONFIG", "SET", "maxclients", "1"},
		"the password was changed":  {"CONFIG", "SET", "requirepass", "changed"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			node := testcluster.Standalone(t, testcluster.Options{Password: "secret"})
			s := serve(t, "--seeds", node.Addr, "--cluster-password-file", testcluster.Mount(t, testcluster.Files{"p": "secret"}).Path("p"))
			s.fill("small")
			equal(t, "a read", s.get("small"), "small")
			node.Do(refuseConnections...)

			large := strings.Repeat("x", 1<<20)
			for round := range 3 {
				s.set("large", large)
				equal(t, "a large value", s.get("large"), large)
				must(s.Eval(s.ctx(), script("return redis.call('INCR', KEYS[1])", "n")))(t)
				equal(t, "runs of the script", s.get("n"), fmt.Sprint(round+1))
			}
		})
	}
}

func TestALargeValueIsReadFromANodeThatRefusesTracking(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	node.Do("ACL", "SETUSER", "default", "-client|tracking")
	s := serve(t, append(nearFlags, "--seeds", node.Addr)...)
	large := strings.Repeat("x", 1<<20)
	s.set("large", large) // The first read is then expected to be large, and is isolated.
	for range 3 {
		equal(t, "an eventual read", s.read("large", eventual), large)
	}
	atMost(t, "retries", s.Metric("slotgate_retries_total"), 10)
}

func TestALargeValueOfGetOrLeaseCutsNoOtherWrite(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	must(s.GetOrLease(s.ctx(), &cachev1.GetOrLeaseRequest{Key: []byte("k")}))(t)
	writers := startLoad(t, 4, 0, s.counts(numbered("n", 4)))
	waiter := later(func() error { return failure(s.GetOrLease(s.ctx(), &cachev1.GetOrLeaseRequest{Key: []byte("k")})) })
	polls := node.Calls("evalsha")
	testcluster.Eventually(t, "the waiter to poll", func() bool { return node.Calls("evalsha") > polls+1 })

	limitOutputBuffer(t, node, "2mb")
	node.Do("SET", "k", strings.Repeat("x", 4<<20))
	if err := waiter(); err == nil {
		t.Error("a value past the node's limit was read")
	}
	writers.run(20)
}

func TestADiscardedReplyDoesNotCountTowardsTheResponse(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, NodeTimeout: noFailover}, "--max-response-size=1MiB")
	primary, value := c.Primaries()[0], strings.Repeat("x", 600<<10)
	replica := c.Replica(primary)
	primary.Do("HSET", "h", "f", value)
	primary.Do("SET", "large", value)
	replicated(t, c, "k")

	// The missing field makes the primary confirm a replica's reply.
	request := pipeline("HMGET h f missing")
	request.Consistency = eventual
	testcluster.Eventually(t, "a read of the replica", func() bool {
		equal(t, "a confirmed read", s.execute(request), "["+value+" nil]")
		return replica.Calls("hmget") > 0
	})

	primary.Proxy.Throttle(256 << 10)
	read := later(func() error { return failure(s.Get(s.ctx(), getting("large"))) })
	testcluster.Eventually(t, "the reply to begin", func() bool { return s.Metric("slotgate_inflight_bytes") > 500<<10 })
	primary.Proxy.Cut()
	primary.Proxy.Throttle(0)
	equal(t, "a read that was cut", read(), nil)
}
