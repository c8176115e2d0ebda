package conformance_test

import (
	"encoding/json"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A realCase runs against a real server. node is behind that server.
type realCase func(t *testing.T, c client, node *testcluster.Node)

func runRealCases(t *testing.T, binary string, more map[string]realCase) {
	node := testcluster.Standalone(t, testcluster.Options{})
	server := servertest.Start(t, servertest.Options{Binary: binary, Args: []string{"--seeds", node.Addr, "--max-request-size", "8MiB", "--max-value-size", "6MiB"}})
	for _, cases := range []map[string]realCase{more, {
		"values": testValues, "expiry": testExpiry, "counters": testCounters, "scripts": testScripts,
	}} {
		for name, test := range cases {
			t.Run(name, func(t *testing.T) { test(t, open(t, server.Addr), node) })
		}
	}
}

func TestCurrentServer(t *testing.T) {
	t.Parallel()
	runRealCases(t, "", map[string]realCase{
		"execute": testExecute, "prefixes": testPrefixes, "fetch": testFetch, "release": testLeaseIsReleased, "oversized": testOversized,
	})
}

// These need a library of this tree.
func TestBatchReadsAndErrorReplies(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	c := open(t, servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr}}).Addr)
	node.Do("MSET", "forever", "v", "empty", "")
	node.Do("SET", "expiring", "v", "EX", "3600")
	node.Do("LPUSH", "list", "v")

	keys := []string{"forever", "none", "list", "empty"}
	c.expect(call{Op: "mget", Keys: keys}, wrongType)
	c.expect(call{Op: "mget", Keys: keys, Partial: true}, `["v",null,{"error":"WRONG_TYPE"},""]`)

	c.expect(call{Op: "mget_with_ttl", Keys: []string{"forever", "none", "empty"}}, `[{"ttl_ms":null,"value":"v"},null,{"ttl_ms":null,"value":""}]`)
	var items []struct {
		TTLMs float64 `json:"ttl_ms"`
	}
	got := c.do(call{Op: "mget_with_ttl", Keys: []string{"expiring"}})
	if err := json.Unmarshal(got.Result, &items); err != nil || len(items) != 1 || items[0].TTLMs < 3_500_000 || items[0].TTLMs > 3_600_000 {
		t.Errorf("got %s for a key with an hour to live", got)
	}

	if got := c.do(call{Op: "eval", Script: "return redis.error_reply('SOLDOUT item 7')"}); got.Error == nil || got.Error.Reply != "SOLDOUT item 7" {
		t.Errorf("got %+v", got.Error)
	}
}

func TestLocalCacheWithARealServer(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	c := openWith(t, call{Target: servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr}}).Addr, LocalCache: 1 << 20})
	for i := range 20 {
		value := fmt.Sprint(i)
		c.expect(set("local", value), "true")
		testcluster.Eventually(t, "a hit", func() bool {
			hits := c.localStats().Hits
			c.expect(get("local"), `"`+value+`"`)
			return c.localStats().Hits > hits
		})
		node.Do("SET", "local", "direct")
		c.expect(call{Op: "await_change", Key: new("local"), Value: &value}, `"direct"`)
	}
}

func TestReleasedServer(t *testing.T) {
	if testing.Short() {
		t.Skip("builds earlier servers")
	}
	t.Parallel()
	lacks := func(calls ...call) realCase {
		return func(_ *testing.T, c client, _ *testcluster.Node) {
			for _, one := range append(calls, call{Op: "scan", Prefix: "k"}, call{Op: "delete_prefix", Prefix: "k"}) {
				c.expect(one, "UNIMPLEMENTED")
			}
		}
	}
	for commit, cases := range map[string]map[string]realCase{
		gitbuild.FirstReleased: {"fetch": testFetchWithoutLeases, "lacking calls": lacks(execute("k"))},
		gitbuild.Released:      {"fetch": testFetchWithoutLeases, "lacking calls": lacks(), "execute": testExecute, "oversized": testOversized},
	} {
		t.Run(commit, func(t *testing.T) { runRealCases(t, servertest.ReleasedBinary(t, commit), cases) })
	}
}

func testFetchWithoutLeases(_ *testing.T, c client, _ *testcluster.Node) {
	fetch := call{Op: "fetch", Key: new("fetched"), Value: new("v"), TTLMs: 60_000}
	c.expect(failingFetch("fetched"), "LOADER")
	c.expect(fetch, `{"loaded":true,"value":"v"}`)
	c.expect(fetch, `{"loaded":false,"value":"v"}`)
}

// The server ends the stream of a message that is too large. The other large calls on it must run once.
func testOversized(_ *testing.T, c client, _ *testcluster.Node) {
	count := call{Op: "eval", Script: "return redis.call('INCR', KEYS[1])", Keys: []string{"large calls"}, Args: []string{strings.Repeat("x", 100<<10)}}
	for _, p := range c.start(count, count, call{Op: "set", Key: new("k"), Size: 9 << 20}, count, count) {
		if p.call.Op == "set" {
			p.expect("RESOURCE_EXHAUSTED TOO_LARGE")
		} else {
			p.expect(`{"integer":"1"}`, `{"integer":"2"}`, `{"integer":"3"}`, `{"integer":"4"}`)
		}
	}
	c.expect(get("large calls"), `"4"`)
}

func testValues(_ *testing.T, c client, _ *testcluster.Node) {
	const key = "kÿ\x00"
	c.expect(get(key), "null")
	c.expect(call{Op: "set", Key: new(key), Value: new("1"), IfPresent: true}, "false")
	c.expect(call{Op: "set", Key: new(key), Value: new(""), IfAbsent: true}, "true")
	c.expect(get(key), `""`)
	c.expect(call{Op: "set", Key: new(key), Value: new("1"), IfAbsent: true}, "false")
	c.expect(call{Op: "set", Key: new(key), Value: new("þ"), IfEquals: new("")}, "true")
	c.expect(call{Op: "set", Key: new(key), Value: new("2"), IfEquals: new("")}, "false")

	c.expect(call{Op: "mset", Entries: map[string]string{"user10": "ten", "empty": ""}}, "null")
	keys := []string{key, "user10", "user11", "empty"}
	c.expect(call{Op: "mget", Keys: keys, Eventual: true}, `["þ","ten",null,""]`)
	c.expect(call{Op: "delete", Keys: keys}, "3")
	c.expect(call{Op: "mget", Keys: []string{}}, "[]")

	const size = 4<<20 + 1 // past gRPC's default limit
	c.expect(call{Op: "set", Key: new("large"), Size: size}, "true")
	c.expect(get("large"), `"`+strings.Repeat("x", size)+`"`)
}

func testExpiry(t *testing.T, c client, node *testcluster.Node) {
	const hour = 3_600_000
	key := new("expiring")
	for _, step := range []struct {
		call      call
		want      string
		hoursLeft int64
	}{
		{call{Op: "expire", Key: key, TTLMs: hour}, "false", 0},
		{call{Op: "increment", Key: key, TTLMs: hour}, `"1"`, 1},
		{call{Op: "expire", Key: key, TTLMs: 2 * hour}, "true", 2},
		{call{Op: "set", Key: key, Value: new("v"), KeepTTL: true}, "true", 2},
		{call{Op: "set", Key: key, Value: new("v"), TTLMs: -1}, badRequest, 2},
		{call{Op: "persist", Key: key}, "true", 0},
		{call{Op: "set", Key: key, Value: new("v"), TTLMs: 3 * hour}, "true", 3},
		{call{Op: "mset", Entries: map[string]string{*key: "v"}, TTLMs: 4 * hour}, "null", 4},
	} {
		c.expect(step.call, step.want)
		if got := (node.Do("TTL", *key).Int + 60) / 3600; got != step.hoursLeft {
			t.Errorf("after %s the key has %d hours to live, want %d", toJSON(step.call), got, step.hoursLeft)
		}
	}
}

func testCounters(_ *testing.T, c client, _ *testcluster.Node) {
	key := new("counter")
	c.expect(call{Op: "increment", Key: key, Delta: "0"}, `"0"`)
	c.expect(call{Op: "increment", Key: key, Delta: "9223372036854775807"}, `"9223372036854775807"`)
	c.expect(call{Op: "increment", Key: key}, wrongType)
	c.expect(call{Op: "increment", Key: key, Delta: "-9223372036854775808"}, `"-1"`)
}

func testScripts(_ *testing.T, c client, _ *testcluster.Node) {
	c.expect(call{Op: "eval", Script: "return {KEYS[1] .. ARGV[1], -5, {false}}", Keys: []string{"a"}, Args: []string{"ÿ"}},
		`["aÿ",{"integer":"-5"},[null]]`)
	c.expect(call{Op: "eval", Script: "return redis.call('SET', KEYS[1], 1)", Keys: []string{"a"}, ReadOnly: true},
		"FAILED_PRECONDITION SCRIPT_ERROR")
}

func testFetch(t *testing.T, c client, node *testcluster.Node) {
	fetch := call{Op: "fetch", Key: new("fetched"), Value: new("v"), TTLMs: 60_000, LoadMs: 100}
	outcomes := map[string]int{}
	for _, p := range c.start(slices.Repeat([]call{fetch}, 20)...) {
		outcomes[p.wait().summary()]++
	}
	if outcomes[`{"loaded":true,"value":"v"}`] != 1 || outcomes[`{"loaded":false,"value":"v"}`] != 19 {
		t.Errorf("got %v, want one load", outcomes)
	}
	if node.Do("TTL", "fetched").Int <= 0 {
		t.Error("the value does not expire")
	}

	failing := failingFetch("overwritten")
	failing.LoadMs = 500
	pending := c.start(failing)[0]
	testcluster.Eventually(t, "the lease", func() bool { return node.Do("EXISTS", "overwritten").Int == 1 || len(pending.ended) > 0 })
	c.expect(set("overwritten", "fresh"), "true")
	pending.expect("LOADER")
	c.expect(get("overwritten"), `"fresh"`)
}

func failingFetch(key string) call {
	return call{Op: "fetch", Key: &key, Value: new(""), TTLMs: 60_000, LoadFails: true}
}

func testLeaseIsReleased(t *testing.T, c client, node *testcluster.Node) {
	c.expect(failingFetch("released"), "LOADER")
	if node.Do("EXISTS", "released").Int != 0 {
		t.Error("the lease is still there")
	}
}

func testExecute(_ *testing.T, c client, _ *testcluster.Node) {
	c.expect(call{Op: "execute", Commands: [][]string{{"RPUSH", "list", "a", "ÿ"}, {"LRANGE", "list", "0", "-1"}, {"INCR", "list"}, {"GET", "none"}}},
		`[{"integer":"2"},["a","ÿ"],{"error":"WRONG_TYPE"},null]`)
	c.expect(call{Op: "execute", Atomic: true, Commands: [][]string{{"SET", "{t}a", "9007199254740992"}, {"INCR", "{t}a"}}},
		`["OK",{"integer":"9007199254740993"}]`)
	c.expect(call{Op: "execute", Commands: [][]string{{"BLPOP", "list", "0"}}}, badRequest)
}

func testPrefixes(t *testing.T, c client, _ *testcluster.Node) {
	const count = 2500 // several pages
	entries := map[string]string{"p-other": "v"}
	var want []string
	for i := range count {
		want = append(want, fmt.Sprintf("p*%04d", i))
		entries[want[i]] = "v"
	}
	c.expect(call{Op: "mset", Entries: entries}, "null")

	listed := c.do(call{Op: "scan", Prefix: "p*"})
	var got []string
	if err := json.Unmarshal(listed.Result, &got); err != nil {
		t.Fatalf("got %s", listed)
	}
	if slices.Sort(got); !slices.Equal(slices.Compact(got), want) {
		t.Errorf("listed %d keys, which are not the %d with the prefix", len(got), count)
	}
	c.expect(call{Op: "delete_prefix", Prefix: "p*"}, strconv.Itoa(count))
	c.expect(call{Op: "scan", Prefix: "p*"}, "[]")
	c.expect(get("p-other"), `"v"`)
}
