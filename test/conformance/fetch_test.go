package conformance_test

import (
	"encoding/json"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// fetchMany returns a call whose loader gives each key the value prefix+key.
func fetchMany(prefix string, keys ...string) call {
	return call{Op: "fetch_many", Keys: keys, Value: &prefix, TTLMs: 60_000}
}

func held(c call) call {
	c.Held = true
	return c
}

func failing(c call) call {
	c.LoadFails = true
	return c
}

type loaderCounts struct {
	Started    int `json:"started"`
	Running    int `json:"running"`
	Most       int `json:"most"`
	FailedOpen int `json:"failed_open"`
}

func (c client) loaders() (counts loaderCounts) {
	c.t.Helper()
	if got := c.do(call{Op: "loaders"}); json.Unmarshal(got.Result, &counts) != nil {
		c.t.Fatalf("loaders: %s", got)
	}
	return counts
}

// startLoading starts a call, and returns once its loader runs and is held.
func (c client) startLoading(fetch call) pendingCall {
	c.t.Helper()
	pending := c.start(held(fetch))[0]
	testcluster.Eventually(c.t, "the loader to run", func() bool { return c.loaders().Running > 0 })
	return pending
}

func (c client) finishLoads() { c.expect(call{Op: "finish_loads"}, "null") }

// A realServer has one node.
type realServer struct {
	*servertest.Server
	node *testcluster.Node
}

// startReads starts calls that each read one key or several, and returns once the server has answered those reads.
func (s realServer) startReads(c client, calls ...call) []pendingCall {
	reads := func() float64 {
		return s.Metric("slotgate_calls_total", "method=Get") + s.Metric("slotgate_calls_total", "method=MGet")
	}
	before, pending := reads(), c.start(calls...)
	testcluster.Eventually(c.t, "the reads", func() bool { return reads() >= before+float64(len(calls)) })
	c.expect(set("after the reads", ""), "true")
	return pending
}

func TestFetchMany(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	s := realServer{servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr, "--max-value-size=1KiB"}}), node}
	for name, test := range map[string]func(*testing.T, realServer){
		"a cold batch": testColdBatch, "overlapping batches": testOverlappingBatches,
		"a failing loader": testFailingLoader, "a write during the load": testWriteDuringLoad,
		"a value that cannot be stored": testUnstorableValue, "nested loaders": testNestedLoaders,
		"a leader that waits for another key": testLeaderWaitsForAnotherKey,
		"close":                               testCloseReleases, "without leases": testWithoutLeases,
	} {
		node.Do("FLUSHALL")
		t.Run(name, func(t *testing.T) { test(t, s) })
	}
}

func testColdBatch(t *testing.T, s realServer) {
	c := open(t, s.Addr)
	c.expect(set("warm", "stored"), "true")
	c.expect(set("empty", ""), "true")
	calls := func() float64 {
		return s.Metric("slotgate_calls_total") - s.Metric("slotgate_calls_total", "method=Multiplex")
	}
	fetch, before := fetchMany("v", "b", "warm", "a", "absent", "b", "empty"), calls()
	fetch.Omit = []string{"absent"}
	c.expect(fetch, `{"loads":[["a","absent","b"]],"values":["vb","stored","va",null,"vb",""]}`)
	c.expect(fetchMany("other", "a", "b"), `{"loads":[],"values":["va","vb"]}`)
	if n := calls() - before; n != 3+1 {
		t.Errorf("a cold and a warm batch took %v calls", n)
	}
	if s.node.Do("TTL", "a").Int <= 0 || s.node.Do("EXISTS", "absent").Int != 0 {
		t.Error("a value does not expire, or a key that was left out is still leased")
	}
	c.expect(call{Op: "fetch_many", Value: new(""), TTLMs: 1000}, `{"loads":[],"values":[]}`)
	s.node.Do("LPUSH", "list", "x")
	c.expect(fetchMany("v", "cold", "list"), wrongType)
}

func testOverlappingBatches(t *testing.T, s realServer) {
	random := rand.New(rand.NewPCG(1, 2))
	var pending []pendingCall
	for range 3 {
		var calls []call
		for range 15 {
			fetch := fetchMany("v")
			for _, i := range random.Perm(40)[:12] {
				fetch.Keys = append(fetch.Keys, fmt.Sprint("k", i))
			}
			fetch.LoadMs = 20
			calls = append(calls, fetch)
		}
		pending = append(pending, open(t, s.Addr).start(calls...)...)
	}
	loaded := map[string]int{}
	for _, p := range pending {
		var got struct {
			Values []string
			Loads  [][]string
		}
		result := p.wait()
		if json.Unmarshal(result.Result, &got) != nil || !slices.Equal(got.Values, convert(p.call.Keys, func(key string) string { return "v" + key })) {
			t.Fatalf("%v: got %s", p.call.Keys, result)
		}
		for _, key := range slices.Concat(got.Loads...) {
			if loaded[key]++; loaded[key] > 1 {
				t.Errorf("%s was loaded twice", key)
			}
		}
	}
}

func testFailingLoader(t *testing.T, s realServer) {
	fetch := failing(fetchMany("v", "k"))
	fetch.LoadMs = 100
	var clients []client
	var pending []pendingCall
	for i := range 5 {
		c := open(t, s.Addr)
		if clients = append(clients, c); i == 0 {
			pending = append(pending, c.startLoading(fetch))
		}
		pending = append(pending, s.startReads(c, slices.Repeat([]call{fetch}, 10)...)...)
	}
	clients[0].finishLoads()
	for _, p := range pending {
		p.expect("LOADER")
	}
	for _, c := range clients {
		if counts := c.loaders(); counts.Most != 1 || counts.Started > 3 { // Two, and one for a caller that came late.
			t.Errorf("got %+v", counts)
		}
	}
	if s.node.Do("EXISTS", "k").Int != 0 {
		t.Error("a lease is still there")
	}
}

func testWriteDuringLoad(t *testing.T, s realServer) {
	c := open(t, s.Addr)
	leader := c.startLoading(fetchMany("old ", "deleted", "set", "untouched"))
	s.node.Do("DEL", "deleted")
	follower := s.startReads(c, fetchMany("new ", "deleted", "set", "untouched"))[0]
	s.node.Do("SET", "set", "direct")
	c.finishLoads()
	leader.expect(`{"loads":[["deleted","set","untouched"]],"values":["old deleted","old set","old untouched"]}`)
	follower.expect(`{"loads":[["deleted"]],"values":["new deleted","direct","old untouched"]}`)
	c.expect(call{Op: "mget", Keys: []string{"deleted", "set"}}, `["new deleted","direct"]`)
}

func testUnstorableValue(t *testing.T, s realServer) {
	c := open(t, s.Addr)
	leader := c.startLoading(fetchMany(strings.Repeat("x", 2000), "k"))
	follower := s.startReads(c, fetchMany("own ", "k"))[0]
	c.finishLoads()
	leader.expect("RESOURCE_EXHAUSTED TOO_LARGE")
	if got := follower.wait(); got.Error != nil || s.node.Do("TYPE", "k").Text() == "hash" {
		t.Errorf("the follower got %s, or the lease is still there", got)
	}
}

func testNestedLoaders(t *testing.T, s realServer) {
	first, second := open(t, s.Addr), open(t, s.Addr)
	a, b := fetchMany("outer ", "a"), fetchMany("outer ", "b")
	a.Nested, b.Nested = []string{"a", "b", "c"}, []string{"a"}
	outerA, outerB := first.startLoading(a), second.startLoading(b)
	first.finishLoads()
	outerA.expect(`{"loads":[["a"]],"values":["outer a"]}`)
	second.finishLoads()
	outerB.expect(`{"loads":[["b"]],"values":["outer b"]}`)
	first.expect(call{Op: "mget", Keys: []string{"a", "b", "c"}}, `["outer a","outer b","inner c"]`)
}

func testLeaderWaitsForAnotherKey(t *testing.T, s realServer) {
	c := open(t, s.Addr)
	for _, key := range []string{"quick", "slow"} {
		s.node.Do("HSET", key, "slotgate:lease", "another process")
	}
	leader := s.startReads(c, fetchMany("v", "quick", "slow"))[0]
	follower := s.startReads(c, fetchMany("v", "quick"))[0]
	s.node.Do("SET", "quick", "1")
	follower.expect(`{"loads":[],"values":["1"]}`)
	s.node.Do("SET", "slow", "2")
	leader.expect(`{"loads":[],"values":["1","2"]}`)
}

func testCloseReleases(t *testing.T, s realServer) {
	c := open(t, s.Addr)
	pending := c.startLoading(fetchMany("v", "a", "b"))
	c.expect(call{Op: "close"}, "null")
	if s.node.Do("EXISTS", "a", "b").Int != 0 {
		t.Error("a lease is still there")
	}
	c.finishLoads()
	pending.wait()
}

func testWithoutLeases(t *testing.T, s realServer) {
	c := openWith(t, call{Target: s.Addr, NoLeases: true})
	keys := []string{"deleted", "set", "untouched"}
	leader := c.startLoading(fetchMany("old ", keys...))
	if s.node.Do("DBSIZE").Int != 0 {
		t.Error("something was written before the load")
	}
	c.expect(call{Op: "delete", Keys: []string{"deleted"}}, "0")
	s.node.Do("SET", "set", "direct")
	follower := s.startReads(c, fetchMany("new ", keys...))[0]
	c.finishLoads()
	leader.expect(`{"loads":[["deleted","set","untouched"]],"values":["old deleted","old set","old untouched"]}`)
	// Without a lease, a Delete does not keep the value from being stored. The follower reads it.
	follower.expect(`{"loads":[],"values":["old deleted","direct","old untouched"]}`)
	c.expect(get("set"), `"direct"`)

	c = openWith(t, call{Target: s.Addr, NoLeases: true})
	leader = c.startLoading(fetchMany("old ", "own"))
	follower = s.startReads(c, fetchMany("new ", "own"))[0]
	c.expect(set("own", "written"), "true")
	c.finishLoads()
	leader.wait()
	follower.expect(`{"loads":[],"values":["written"]}`)
}

func TestASlowLoaderKeepsItsLease(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a renewal")
	}
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	c := openWith(t, call{Target: servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr}}).Addr, TimeoutMs: 9000})
	pending := c.startLoading(fetchMany("v", "k"))
	if ttl := node.Do("PTTL", "k").Int; ttl <= 0 || ttl > 10_000 {
		t.Errorf("the lease lasts %d ms", ttl)
	}
	end := node.Do("PEXPIRETIME", "k").Int
	testcluster.Eventually(t, "a renewal", func() bool { return node.Do("PEXPIRETIME", "k").Int > end+1000 })
	c.finishLoads()
	pending.expect(`{"loads":[["k"]],"values":["vk"]}`)
	c.expect(get("k"), `"vk"`)
}

func TestFailOpen(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for two outages")
	}
	t.Parallel()
	cluster := testcluster.Start(t, testcluster.Options{Args: []string{"--cluster-require-full-coverage", "no"}})
	server := servertest.Start(t, servertest.Options{Args: cluster.Flags()})
	live, dead := cluster.Primaries()[0], cluster.Primaries()[1]
	up, down, list := cluster.KeyOn(live, "up"), cluster.KeyOn(dead, "down"), cluster.KeyOn(live, "list")
	c, strict := openWith(t, call{Target: server.Addr, FailOpen: 2, TimeoutMs: 2000}), openWith(t, call{Target: server.Addr, TimeoutMs: 1000})
	live.Do("LPUSH", list, "x")
	c.expect(fetchMany("v", list), wrongType)

	dead.Kill()
	if got := strict.do(fetchMany("v", up, down)); got.Error == nil || strict.loaders().Started > 0 || live.Do("EXISTS", up).Int != 0 {
		t.Errorf("without the option: %s", got)
	}
	testcluster.Eventually(t, "the live shard's key to be stored", func() bool { // A busy machine can make it look down too.
		var got struct{ Values []string }
		if result := c.do(fetchMany("v", up, down)); json.Unmarshal(result.Result, &got) != nil || !slices.Equal(got.Values, []string{"v" + up, "v" + down}) {
			t.Fatalf("with a shard down: %s", result)
		}
		return live.Do("TYPE", up).Text() == "string"
	})

	server.Terminate()
	c = openWith(t, call{Target: server.Addr, FailOpen: 2, TimeoutMs: 2000})
	c.expect(fetchMany("v", "k"), `{"loads":[["k"]],"values":["vk"]}`)
	var calls []call
	for i := range 6 {
		fetch := fetchMany("v", fmt.Sprint("k", i))
		fetch.LoadMs = 50
		calls = append(calls, fetch)
	}
	for _, p := range c.start(calls...) {
		p.expect(fmt.Sprintf(`{"loads":[["%s"]],"values":["v%[1]s"]}`, p.call.Keys[0]))
	}
	if counts := c.loaders(); counts.Most > 2 || counts.FailedOpen != 7 {
		t.Errorf("got %+v", counts)
	}
	if got := c.do(get("k")); got.Error == nil {
		t.Error("a plain Get turned a failure into a miss")
	}
}
