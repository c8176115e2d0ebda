package conformance_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// bothServers runs a case against a scripted server with all features, and one with none.
func bothServers(t *testing.T, test func(t *testing.T, server *scripted.Server, hasFeatures bool)) {
	t.Parallel()
	for name, features := range map[string]string{"current": "unknown," + scripted.AllFeatures, "first release": scripted.NoFeatures} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			test(t, scripted.Start(t, scripted.Options{Features: features}), features != scripted.NoFeatures)
		})
	}
}

// openStream returns a client that has seen the headers of its stream.
func openStream(t *testing.T, server *scripted.Server) client {
	c := open(t, server.Addr)
	c.expect(get("first"), `"first"`)
	return c
}

func lastCall(server *scripted.Server) scripted.Call {
	calls := server.Calls()
	return calls[len(calls)-1]
}

func TestWaitingCallsShareMessages(t *testing.T) {
	bothServers(t, func(t *testing.T, server *scripted.Server, _ bool) {
		var calls []call
		for i := range 400 {
			calls = append(calls, get(fmt.Sprint(i, strings.Repeat(".", 1000))))
		}
		server.Freeze()
		pending := open(t, server.Addr).start(calls...)
		time.AfterFunc(500*time.Millisecond, server.Thaw)
		for _, p := range pending {
			p.expect(strconv.Quote(*p.call.Key))
		}
		if sizes := server.MessageSizes(); len(sizes) == 0 || len(sizes) >= len(calls) || slices.Max(sizes) > 128<<10 {
			t.Errorf("%d calls were sent in messages of these sizes: %v", len(calls), sizes)
		}
	})
}

func TestGetsArePackedOnlyWhereOffered(t *testing.T) {
	bothServers(t, func(t *testing.T, server *scripted.Server, hasFeatures bool) {
		eventual := call{Op: "get", Key: new("eventual"), Eventual: true}
		pending := openStream(t, server).start(get("hit"), eventual, get(""), get("miss"), write("k"), get("wrong-type"))
		for i, want := range []string{`"hit"`, `"eventual"`, `""`, "null", "true", wrongType} {
			pending[i].expect(want)
		}
		for _, call := range server.Calls()[1:] {
			get := call.GetGet()
			if get != nil && call.Packed != hasFeatures {
				t.Errorf("the Get of %q: packed is %t", get.Key, call.Packed)
			}
			if (get.GetConsistency() == cachev1.Consistency_CONSISTENCY_EVENTUAL) != (string(get.GetKey()) == "eventual") {
				t.Errorf("the Get of %q has %s", get.Key, get.Consistency)
			}
			if timeout := call.Timeout.AsDuration(); timeout < 15*time.Second || timeout > 30*time.Second {
				t.Errorf("a timeout of 30 s was sent as %s", timeout)
			}
		}
	})
}

// An older server would ignore with_ttl, and answer the rest as unknown calls.
func TestCallsThatAServerLacksNameTheUpgrade(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{Features: scripted.NoFeatures})
	c := open(t, server.Addr)
	for _, one := range []call{execute("k"), {Op: "scan", Prefix: "k"}, {Op: "delete_prefix", Prefix: "k"}, {Op: "mget_with_ttl", Keys: []string{"k"}}} {
		if got := c.do(one); got.summary() != "UNIMPLEMENTED" || !strings.Contains(got.Error.Message, "upgrade") {
			t.Errorf("%s: got %s", one.Op, got)
		}
	}
	if calls := server.Calls(); len(calls) > 0 {
		t.Errorf("the server was sent %v", calls[0])
	}
}

func TestCallsCarryTheirTrace(t *testing.T) {
	t.Parallel()
	const parent, state = "00-0af7651916cd43dd8448eb211c80319c-b7ad6b7169203331-0", "vendor=value"
	server := scripted.Start(t, scripted.Options{})
	c := openStream(t, server)
	traced := func(one call, sampled string) call {
		one.Traceparent, one.Tracestate = parent+sampled, state
		return one
	}
	large := call{Op: "set", Key: new("k"), Size: 100 << 10}
	for _, one := range []call{traced(get("k"), "1"), traced(large, "1"), traced(get("k"), "0"), traced(write("k"), "0"), get("k")} {
		c.expect(one, `"k"`, "true")
		if got := lastCall(server); got.Traceparent != one.Traceparent || got.Tracestate != one.Tracestate {
			t.Errorf("%s carried the trace %q, %q", toJSON(one), got.Traceparent, got.Tracestate)
		}
	}

	// Gets of unsampled traces stay packed, and may share a context. The others may not have one of theirs.
	var together []call
	for i := range 30 {
		unsampled := get(fmt.Sprint("unsampled", i))
		unsampled.Traceparent = fmt.Sprintf("00-%032x-b7ad6b7169203331-00", i+1)
		together = append(together, unsampled, get("untraced"), traced(get("sampled"), "1"))
	}
	before := len(server.Calls())
	for _, p := range c.start(together...) {
		p.expect(strconv.Quote(*p.call.Key))
	}
	for _, got := range server.Calls()[before:] {
		ok := got.Packed && strings.HasSuffix(got.Traceparent, "-00")
		switch string(got.GetGet().Key) {
		case "untraced":
			ok = got.Traceparent == ""
		case "sampled":
			ok = got.Traceparent == parent+"1"
		}
		if !ok {
			t.Errorf("got %v, packed: %t", got.Call, got.Packed)
		}
	}
}

func TestOversizedCallFailsAlone(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{GRPC: []grpc.ServerOption{grpc.MaxRecvMsgSize(1 << 20)}})
	pending := openStream(t, server).start(write("a"), call{Op: "set", Key: new("k"), Size: 2 << 20}, write("b"))
	pending[0].expect("true")
	pending[1].expect("RESOURCE_EXHAUSTED TOO_LARGE")
	pending[2].expect("true")
}

func TestLargeCallsTakeAStreamOfTheirOwn(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{})
	c, large := openStream(t, server), call{Op: "set", Key: new("k"), Size: 100 << 10}
	for _, one := range []call{large, write("k"), large} {
		c.expect(one, "true")
	}
	calls := server.Calls()
	if small := calls[0].Stream; calls[1].Stream == nil || calls[1].Stream == small || calls[2].Stream != small || calls[3].Stream != calls[1].Stream {
		t.Errorf("the calls took %d streams, and not one for each size", len(server.Streams()))
	}
}

func TestReplyOfAnotherKindIsNoMiss(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{Script: func(scripted.Call) (*cachev1.Reply, error) { return &cachev1.Reply{}, nil }})
	if got := openWith(t, call{Target: server.Addr, TimeoutMs: 2000}).do(get("k")); got.Error == nil {
		t.Errorf("got %s", got)
	}
}

func TestUnknownReasonKeepsItsCode(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{Script: scripted.ReplyWith(codes.FailedPrecondition, 999)})
	if got := open(t, server.Addr).do(get("k")); got.Error == nil || got.Error.Code != "FAILED_PRECONDITION" {
		t.Errorf("got %s", got)
	}
}

func TestQueueIsBounded(t *testing.T) {
	if testing.Short() {
		t.Skip("queues 64 MiB")
	}
	const size, count = 60 << 10, 1600
	server := scripted.Start(t, scripted.Options{})
	c := openStream(t, server)
	server.Freeze()
	pending := c.start(slices.Repeat([]call{{Op: "set", Key: new("k"), Size: size}}, count)...)

	ended := make(chan outcome, count)
	for _, p := range pending {
		go func() { ended <- <-p.ended }()
	}
	next := pendingCall{t, pending[0].call, ended}
	next.expect("RESOURCE_EXHAUSTED OVERLOADED")
	server.Thaw()
	applied := 0
	for range count - 1 {
		if o := next.wait(); o.Error == nil {
			applied++
		} else if o.Error.Reason != "OVERLOADED" {
			t.Fatalf("got %s", o)
		}
	}
	if arrived := len(server.Calls()) - 1; arrived != applied {
		t.Errorf("%d writes succeeded, but %d arrived", applied, arrived)
	}
	c.expect(write("k"), "true")
}
