package conformance_test

import (
	"fmt"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestLocalCacheKeepsTrackedHits(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{})
	const key = "kÿ\x00" // A report in bytes must match it.
	c.expect(get(key), `"1"`)
	c.expect(get(key), `"1"`)
	c.expect(call{Op: "get", Key: new(key), Eventual: true}, `"1"`)
	c.expect(call{Op: "fetch", Key: new(key), TTLMs: 1000}, `{"loaded":false,"value":"1"}`)
	if stats := c.localStats(); stats.Hits != 3 || stats.Misses != 1 || stats.Bytes < 50 {
		t.Errorf("got %+v", stats)
	}
	c.expect(call{Op: "get", Key: new(key), SkipLocal: true}, `"2"`)
	c.expect(call{Op: "mget", Keys: []string{key}, SkipLocal: true}, `["3"]`)
	c.expect(call{Op: "get", Key: new("eventual"), Eventual: true}, `"4"`)
	if calls := s.Calls(); !calls[0].Tracked || calls[1].Tracked || calls[3].Tracked {
		t.Error("only the first Get should ask for tracking")
	}
	s.wantKept(c, "eventual", false)
	for range 2 {
		s.wantKept(c, "miss", false)
		s.wantKept(c, "wrong-type", false)
	}

	const traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
	c.do(call{Op: "get", Key: new("sampled"), Traceparent: traceparent})
	if calls := s.Calls(); calls[len(calls)-1].Traceparent != traceparent {
		t.Error("a tracked Get lost its trace")
	}
	s.wantKept(c, "sampled", true)

	s.report(c, changed(key))
	s.wantKept(c, "sampled", true)
	s.wantKept(c, key, false)
	s.report(c, &cachev1.MultiplexResponse{DropAll: true})
	if stats := c.localStats(); stats.Bytes != 0 {
		t.Errorf("after drop_all: %+v", stats)
	}
	s.wantKept(c, key, false)
}

func TestLocalCacheServesMGet(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{})
	c.expect(get("a"), `"1"`)
	c.expect(call{Op: "mget", Keys: []string{"b", "a"}}, `["2","1"]`)
	c.expect(call{Op: "mget", Keys: []string{"a", "b", "a"}}, `["1","2","1"]`)
	c.expect(call{Op: "mget", Keys: []string{"eventual", "a"}, Eventual: true}, `["3","1"]`)
	c.expect(call{Op: "mget_with_ttl", Keys: []string{"a"}}, `[{"ttl_ms":null,"value":"4"}]`)
	c.expect(call{Op: "mget", Keys: []string{"wrong-type", "a", "miss"}, Partial: true}, `[{"error":"WRONG_TYPE"},"1",null]`)
	if calls := s.Calls(); calls[1].FailFast || !calls[4].FailFast {
		t.Error("the Gets of a partial MGet, and only those, should have fail_fast")
	}
	c.expect(call{Op: "mget", Keys: []string{"a", "wrong-type"}}, wrongType)
	s.wantKept(c, "eventual", false)

	var many []string
	for i := range 1025 {
		many = append(many, fmt.Sprint("many", i))
	}
	before := len(s.Calls())
	if got := c.do(call{Op: "mget", Keys: many}); got.Error != nil || len(s.Calls()) != before+1 {
		t.Errorf("got %s in %d calls, want one MGet", got, len(s.Calls())-before)
	}
}

// The server sends no report here, and the outcome of each write is unknown.
func TestLocalCacheDropsWhatTheClientWrites(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{})
	const key = "kÿ"
	for _, write := range []call{
		set(key, "v"),
		{Op: "set", Key: new(key), Size: 100 << 10}, // It takes another stream.
		{Op: "mset", Entries: map[string]string{"x": "v", key: "v"}},
		{Op: "delete", Keys: []string{"x", key}},
		{Op: "expire", Key: new(key), TTLMs: 1000},
		{Op: "persist", Key: new(key)},
		{Op: "increment", Key: new(key)},
		{Op: "eval", Script: "return 1", Keys: []string{key}},
		{Op: "execute", Commands: [][]string{{"GET", "x"}, {"RENAME", "x", key}}},
		{Op: "delete_prefix", Prefix: "k"},
	} {
		s.isKept(c, key)
		s.isKept(c, "other")
		s.wantKept(c, key, true)
		c.expect(write, outcomeUnknown)
		if s.isKept(c, key) || write.Op != "delete_prefix" && !s.isKept(c, "other") {
			t.Errorf("%s did not drop its key, or dropped another", write.Op)
		}
	}
}

func TestLocalCacheIsBounded(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{})
	for i := range 20 {
		s.wantKept(c, fmt.Sprint("large", i), false)
		s.wantKept(c, "large0", true)
	}
	if bytes := c.localStats().Bytes; bytes > 1<<20 || bytes < 900<<10 {
		t.Errorf("it holds %d bytes", bytes)
	}
	s.wantKept(c, "large19", true)
	s.wantKept(c, "large1", false)
	for range 2 {
		s.wantKept(c, "huge", false)
	}
}

func TestLocalCacheNeedsBothSides(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{Features: strings.TrimSuffix(scripted.AllFeatures, ",tracking")})
	for range 2 {
		s.wantKept(c, "k", false)
	}
	c.expect(call{Op: "mget", Keys: []string{"a", "b"}}, `["3","3"]`)
	if s.Calls()[0].Tracked {
		t.Error("a server that does not list tracking was asked for it")
	}

	s, _ = startTracking(t, scripted.Options{})
	plain := open(t, s.Addr)
	for range 2 {
		s.wantKept(plain, "k", false)
	}
	if first := s.Calls()[0]; first.Tracked || strings.Contains(fmt.Sprint(first.Headers), "tracking") || plain.localStats() != (localStats{}) {
		t.Error("a client without the option asked for tracking")
	}
}

func TestABusyClientKeepsTheStreamOfItsLocalCache(t *testing.T) {
	if testing.Short() {
		t.Skip("makes hundreds of calls in turn")
	}
	t.Parallel()
	options := scripted.Options{Trust: time.Hour, Keep: time.Hour}
	a, b := scripted.Start(t, options), scripted.Start(t, options)
	c := openWith(t, call{Target: a.Addr + "," + b.Addr, LocalCache: 1 << 20})
	testcluster.Eventually(t, "a value to outlast many messages", func() bool { // A stall of the machine can end the stream.
		c.expect(get("k"), `"k"`)
		for range 600 {
			c.expect(get("miss"), "null")
		}
		hits := c.localStats().Hits
		c.expect(get("k"), `"k"`)
		return c.localStats().Hits > hits
	})
}
