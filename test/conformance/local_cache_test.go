package conformance_test

import (
	"cmp"
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// A trackingServer answers each Get with the number of the call, so that a value shows which
// read it came from. It reports nothing by itself.
type trackingServer struct {
	*scripted.Server
	t *testing.T
	// holding makes it leave Gets unanswered.
	holding atomic.Bool
}

func hit(value string) *cachev1.Reply {
	return &cachev1.Reply{Response: &cachev1.Reply_Get{Get: &cachev1.GetResponse{Found: true, Value: []byte(value)}}}
}

// startTracking returns a server, and a client of it with a local cache of 1 MiB.
func startTracking(t *testing.T, options scripted.Options) (*trackingServer, client) {
	s := &trackingServer{t: t}
	options.Trust, options.Keep = cmp.Or(options.Trust, time.Hour), cmp.Or(options.Keep, time.Hour)
	options.Script = func(c scripted.Call) (*cachev1.Reply, error) {
		switch key := string(c.GetGet().GetKey()); {
		case c.GetMget() != nil:
			response := new(cachev1.MGetResponse)
			for range c.GetMget().Keys {
				response.Items = append(response.Items, &cachev1.Item{Found: true, Value: fmt.Append(nil, c.N)})
			}
			return &cachev1.Reply{Response: &cachev1.Reply_Mget{Mget: response}}, nil
		case c.GetGet() == nil:
			return scripted.ReplyWith(codes.Unknown, cachev1.Reason_REASON_OUTCOME_UNKNOWN)(c)
		case s.holding.Load():
			return nil, nil
		case key == "miss" || key == "wrong-type":
			return scripted.Echo(c)
		case strings.HasPrefix(key, "large"):
			return hit(strings.Repeat("x", 100<<10)), nil
		case key == "huge":
			return hit(strings.Repeat("x", 200<<10)), nil
		}
		return hit(fmt.Sprint(c.N)), nil
	}
	s.Server = scripted.Start(t, options)
	c := openWith(t, call{Target: s.Addr, LocalCache: 1 << 20})
	c.expect(call{Op: "wait_ready"}, "null")
	return s, c
}

// isKept reads a key, and reports whether the server was not asked.
func (s *trackingServer) isKept(c client, key string) bool {
	s.t.Helper()
	before := len(s.Calls())
	if got := c.do(get(key)); got.Error != nil && key != "wrong-type" {
		s.t.Fatalf("%s: %s", key, got)
	}
	return len(s.Calls()) == before
}

func (s *trackingServer) wantKept(c client, key string, want bool) {
	s.t.Helper()
	if got := s.isKept(c, key); got != want {
		s.t.Fatalf("%s is kept: got %t, want %t", key, got, want)
	}
}

// hold starts a Get of "k", and returns it once the server has it.
func (s *trackingServer) hold(c client) (pendingCall, scripted.Call) {
	before := len(s.Calls())
	s.holding.Store(true)
	defer s.holding.Store(false)
	pending := c.start(get("k"))[0]
	testcluster.Eventually(s.t, "the Get to arrive", func() bool { return len(s.Calls()) > before })
	c.expect(set("after the Get", ""), outcomeUnknown) // The script has then seen the Get.
	return pending, s.Calls()[before]
}

// report sends a message on the newest stream of Gets, and returns once the client has read it.
func (s *trackingServer) report(c client, message *cachev1.MultiplexResponse) {
	s.t.Helper()
	for _, call := range slices.Backward(s.Calls()) {
		if call.GetGet() != nil {
			s.send(call.Stream.Send(message))
			break
		}
	}
	c.expect(get("miss"), "null")
}

func (s *trackingServer) send(err error) {
	s.t.Helper()
	if err != nil {
		s.t.Fatal(err)
	}
}

func changed(key string) *cachev1.MultiplexResponse {
	return &cachev1.MultiplexResponse{ChangedKeys: [][]byte{latin1Bytes(key)}}
}

type localStats struct{ Hits, Misses, Bytes int }

func (c client) localStats() (stats localStats) {
	c.t.Helper()
	if got := c.do(call{Op: "local_cache_stats"}); json.Unmarshal(got.Result, &stats) != nil {
		c.t.Fatalf("local_cache_stats: %s", got)
	}
	return stats
}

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

func TestLocalCacheRaces(t *testing.T) {
	t.Parallel()
	for name, race := range map[string]func(*trackingServer, client){
		"a report overtakes the reply": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			s.report(c, changed("k"))
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"drop_all overtakes the reply": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			s.report(c, &cachev1.MultiplexResponse{DropAll: true})
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"the reply and the report share a message": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			message := changed("k")
			message.HitIds, message.HitValues, message.HitKeepMs = []uint64{read.Id}, [][]byte{[]byte("old")}, []uint32{3_600_000}
			s.send(read.Stream.Send(message))
			pending.expect(`"old"`)
		},
		"the client writes during the read": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			c.expect(set("k", "new"), outcomeUnknown)
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"an older read is answered while a newer one waits": func(s *trackingServer, c client) {
			older, first := s.hold(c)
			s.report(c, changed("k"))
			newer, second := s.hold(c)
			s.send(first.Answer(hit("old")))
			older.expect(`"old"`)
			s.send(second.Answer(&cachev1.Reply{Response: &cachev1.Reply_Get{Get: new(cachev1.GetResponse)}}))
			newer.expect("null")
		},
		"the server forbids keeping it": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			read.Tracked = false
			s.send(read.Answer(hit("old")))
			pending.expect(`"old"`)
		},
		"the read fails": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			failure, _ := scripted.ReplyWith(codes.Unavailable, cachev1.Reason_REASON_NODE_UNREACHABLE)(read)
			s.send(read.Answer(failure))
			pending.expect("UNAVAILABLE NODE_UNREACHABLE")
		},
		"the read is cancelled": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			if c.do(call{Op: "cancel", Call: pending.call.ID}).summary() == "true" {
				pending.expect("CANCELLED")
			}
			s.report(c, changed("k"))
			s.send(read.Answer(hit("old")))
			c.expect(get("miss"), "null")
		},
		"the stream says goodbye": func(s *trackingServer, c client) {
			c.do(get("k"))
			s.report(c, &cachev1.MultiplexResponse{Goodbye: true})
		},
		"a stream that said goodbye answers": func(s *trackingServer, c client) {
			pending, read := s.hold(c)
			message := &cachev1.MultiplexResponse{Goodbye: true, HitIds: []uint64{read.Id}, HitValues: [][]byte{[]byte("old")}, HitKeepMs: []uint32{3_600_000}}
			s.send(read.Stream.Send(message))
			pending.expect(`"old"`)
			c.expect(get("miss"), "null")
		},
		"the connection is cut": func(s *trackingServer, c client) {
			c.do(get("k"))
			s.Cut()
			c.expect(get("miss"), "null")
		},
	} {
		t.Run(name, func(t *testing.T) {
			s, c := startTracking(t, scripted.Options{})
			race(s, c)
			s.wantKept(c, "k", false)
			s.wantKept(c, "k", true) // No mark was left behind.
		})
	}

	t.Run("an older read is answered last", func(t *testing.T) {
		s, c := startTracking(t, scripted.Options{})
		older, first := s.hold(c)
		s.report(c, changed("k"))
		newer, second := s.hold(c)
		s.send(second.Answer(hit("new")))
		newer.expect(`"new"`)
		s.send(first.Answer(hit("old")))
		older.expect(`"old"`)
		c.expect(get("k"), `"new"`)
	})
	t.Run("a key is read all the time", func(t *testing.T) {
		s, c := startTracking(t, scripted.Options{})
		older, first := s.hold(c)
		newer, second := s.hold(c)
		s.send(first.Answer(hit("v")))
		older.expect(`"v"`)
		s.wantKept(c, "k", true)
		s.send(second.Answer(hit("v")))
		newer.expect(`"v"`)
	})
}

func pingsOf(s *trackingServer) (pings int) {
	for _, stream := range s.Streams() {
		for _, request := range stream.Requests() {
			for _, call := range request.Calls {
				if call.GetPing() != nil {
					pings++
				}
			}
		}
	}
	return pings
}

func TestLocalCacheTimes(t *testing.T) {
	t.Parallel()
	t.Run("the keep time counts from the send", func(t *testing.T) {
		t.Parallel()
		const keep = 150 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Keep: keep})
		pending, read := s.hold(c)
		time.Sleep(keep)
		s.send(read.Answer(hit("old")))
		pending.expect(`"old"`)
		s.wantKept(c, "k", false)
	})
	t.Run("a client in use renews its trust, and an idle one sends nothing", func(t *testing.T) {
		t.Parallel()
		const trust = 900 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Trust: trust})
		testcluster.Eventually(t, "hits for longer than one ping allows", func() bool {
			s.isKept(c, "k")
			for began := time.Now(); time.Since(began) < trust*3/2; time.Sleep(20 * time.Millisecond) {
				if !s.isKept(c, "k") {
					return false // The machine may have been busy.
				}
			}
			return true
		})
		time.Sleep(trust / 2)
		pings := pingsOf(s)
		time.Sleep(trust)
		if pingsOf(s) != pings {
			t.Error("an idle client sent a ping")
		}
		s.wantKept(c, "k", false)
		testcluster.Eventually(t, "hits again", func() bool { return s.isKept(c, "k") })
	})
	t.Run("trust counts from the send of the ping", func(t *testing.T) {
		t.Parallel()
		const trust = 100 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Trust: trust, OnPing: func(scripted.Call) error {
			time.Sleep(trust)
			return nil
		}})
		for range 4 {
			s.wantKept(c, "k", false)
		}
	})
	t.Run("the server freezes", func(t *testing.T) {
		t.Parallel()
		const trust = 300 * time.Millisecond
		s, c := startTracking(t, scripted.Options{Trust: trust})
		testcluster.Eventually(t, "a hit", func() bool { return s.isKept(c, "k") })
		s.Freeze()
		time.Sleep(trust)
		before := c.localStats()
		s.wantMiss(c, before, c.start(get("k"))[0])
	})
}

// It is not parallel, because it stops the driver that all cases share.
func TestLocalCacheOfAStoppedProcess(t *testing.T) {
	const trust = 300 * time.Millisecond
	s, c := startTracking(t, scripted.Options{Trust: trust})
	testcluster.Eventually(t, "a hit", func() bool { return s.isKept(c, "k") })
	before := c.localStats()
	s.Freeze() // Or a ping that was due could renew the trust as the process goes on.
	s.send(syscall.Kill(driver.process.PID(), syscall.SIGSTOP))
	time.Sleep(trust + 50*time.Millisecond)
	pending := c.start(get("k"))[0]
	s.send(syscall.Kill(driver.process.PID(), syscall.SIGCONT))
	s.wantMiss(c, before, pending)
}

// wantMiss checks the lookup of a Get that began on a frozen server, and then lets that end.
func (s *trackingServer) wantMiss(c client, before localStats, pending pendingCall) {
	s.t.Helper()
	testcluster.Eventually(s.t, "the lookup", func() bool {
		now := c.localStats()
		return now.Hits+now.Misses > before.Hits+before.Misses
	})
	if c.localStats().Hits != before.Hits {
		s.t.Error("a value was used after its trust had ended")
	}
	s.Thaw()
	pending.wait()
}

func TestATightLoopOfHitsSeesAReport(t *testing.T) {
	t.Parallel()
	s, c := startTracking(t, scripted.Options{})
	c.expect(get("k"), `"1"`)
	loop := c.start(call{Op: "await_change", Key: new("k"), Value: new("1")})[0]
	testcluster.Eventually(t, "the loop to run", func() bool { return c.localStats().Hits > 100 })
	s.send(s.Calls()[0].Stream.Send(changed("k")))
	loop.expect(`"2"`)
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
