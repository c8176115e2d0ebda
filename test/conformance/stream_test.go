package conformance_test

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// defaultTimeoutMs is the timeout of a library that is given none.
const defaultTimeoutMs = 3000

func hasPing(request *cachev1.MultiplexRequest) bool {
	return slices.ContainsFunc(request.Calls, func(call *cachev1.Call) bool { return call.GetPing() != nil })
}

func openStreams(server *scripted.Server) []*scripted.Stream {
	return slices.DeleteFunc(server.Streams(), func(s *scripted.Stream) bool { return s.Ended.Load() })
}

func TestAStreamOpensWithAPingAndWithoutAWrite(t *testing.T) {
	bothServers(t, func(t *testing.T, server *scripted.Server, _ bool) {
		open(t, server.Addr).expect(write("k"), "true")
		stream := lastCall(server).Stream
		if first := stream.Requests()[0]; len(first.Calls) != 1 || !hasPing(first) {
			t.Errorf("the first message is %v", first)
		}
		if listed := stream.Headers["slotgate-features"]; !strings.Contains(strings.Join(listed, ","), "goodbye") {
			t.Errorf("the request lists the features %q", listed)
		}
	})
}

func TestWaitReadyConnectsAheadOfTheFirstCall(t *testing.T) {
	t.Parallel()
	server, _ := startPods(t)
	server.Stop()
	c := open(t, server.Addr)
	openWith(t, call{Target: server.Addr, TimeoutMs: 300}).expect(call{Op: "wait_ready"}, "UNAVAILABLE", deadlineExceeded)
	ready := c.start(call{Op: "wait_ready"})[0]

	server = scripted.Start(t, scripted.Options{Addr: server.Addr})
	ready.expect("null")
	streams := server.Streams()
	c.expect(get("k"), `"k"`)
	if !slices.Contains(streams, lastCall(server).Stream) {
		t.Error("the first call opened a stream")
	}
}

func TestGoodbye(t *testing.T) {
	t.Parallel()
	// The first write is answered only after the client has left its stream.
	server := scripted.Start(t, scripted.Options{Script: scripted.InTurn(func(call scripted.Call) (*cachev1.Reply, error) {
		if err := call.Stream.Send(&cachev1.MultiplexResponse{Goodbye: true}); err != nil {
			return nil, err
		}
		streams := len(call.Server.Streams())
		for start := time.Now(); len(call.Server.Streams()) == streams && time.Since(start) < patience; {
			time.Sleep(time.Millisecond)
		}
		return scripted.Echo(call)
	})})
	c := open(t, server.Addr)
	c.expect(write("before"), "true")
	c.expect(write("after"), "true")
	calls := server.Calls()
	if len(calls) != 2 || calls[0].Stream == calls[1].Stream {
		t.Fatalf("got %d calls on %d streams", len(calls), len(server.Streams()))
	}
	testcluster.Eventually(t, "the first stream to be half-closed", calls[0].Stream.HalfClosed.Load)

	// An idle client moves too, so that its next call pays for no handshake.
	if err := calls[1].Stream.Send(&cachev1.MultiplexResponse{Goodbye: true}); err != nil {
		t.Fatal(err)
	}
	testcluster.Eventually(t, "the idle client to move", func() bool { return calls[1].Stream.HalfClosed.Load() && len(openStreams(server)) == 1 })
}

func TestABusyClientKeepsItsStreamsOpen(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{})
	c := openStream(t, server)
	for range 600 {
		c.expect(get("k"), `"k"`)
	}
	used := map[*scripted.Stream]bool{}
	for _, call := range server.Calls() {
		used[call.Stream] = true
	}
	if len(used) > 2 { // A stall of a busy machine can count as silence.
		t.Errorf("the calls took %d streams to one server", len(used))
	}
}

// As when a NAT has forgotten the connection, or a process thaws.
func TestASilentConnectionIsReplaced(t *testing.T) {
	t.Parallel()
	bothForms(t, "the first read succeeds", func(t *testing.T, key string) {
		proxy := testcluster.StartProxy(t, scripted.Start(t, scripted.Options{}).Addr)
		c := openWith(t, call{Target: proxy.Addr, TimeoutMs: defaultTimeoutMs})
		testcluster.Eventually(t, "a stream", func() bool { return c.do(get(key)).Error == nil })
		proxy.Silence()
		c.expect(get(key), strconv.Quote(key))
		c.expect(write(key), "true")
	})
	t.Run("calls that give up before a ping is due", func(t *testing.T) {
		t.Parallel()
		proxy := testcluster.StartProxy(t, scripted.Start(t, scripted.Options{}).Addr)
		c := openWith(t, call{Target: proxy.Addr, TimeoutMs: 150})
		succeeds := func() bool { return c.do(get("k")).Error == nil }
		testcluster.Eventually(t, "a stream", succeeds)
		proxy.Silence()
		testcluster.Eventually(t, "a new stream", succeeds)
	})
}

func TestSlowCallsAreNotSilence(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for 3 s")
	}
	t.Parallel()
	const size, bytesPerSecond = 600 << 10, 200 << 10
	value := strings.Repeat("v", size)
	var answer scripted.Script = func(scripted.Call) (*cachev1.Reply, error) { return hit(value), nil }
	answerLater := func(call scripted.Call) (*cachev1.Reply, error) {
		time.AfterFunc(2*time.Second, func() { _ = call.Answer(hit(value)) }) // The call fails with it.
		return nil, nil
	}
	for name, tc := range map[string]struct {
		key    string
		script scripted.Script
		slow   func(*testcluster.Proxy)
	}{
		"a download":               {"k", answer, func(p *testcluster.Proxy) { p.Throttle(bytesPerSecond) }},
		"an upload":                {value, answer, func(p *testcluster.Proxy) { p.ThrottleRequests(bytesPerSecond) }},
		"a server that is waiting": {"k", answerLater, func(*testcluster.Proxy) {}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			server := scripted.Start(t, scripted.Options{Script: tc.script})
			proxy := testcluster.StartProxy(t, server.Addr)
			tc.slow(proxy)
			open(t, proxy.Addr).expect(get(tc.key), strconv.Quote(value))
			used := slices.DeleteFunc(server.Streams(), func(s *scripted.Stream) bool { return s.Ended.Load() && len(s.Requests()) <= 1 })
			if calls := server.Calls(); len(calls) != 1 || len(used) != 1 {
				t.Errorf("the read arrived %d times, and took %d streams", len(calls), len(used))
			}
		})
	}
}

func TestAKnownOutageFailsFast(t *testing.T) {
	t.Parallel()
	const timeout = 1500 * time.Millisecond
	server, _ := startPods(t)
	c := openWith(t, call{Target: server.Addr, TimeoutMs: int(timeout.Milliseconds())})
	testcluster.Eventually(t, "a stream", func() bool { return c.do(get("k")).Error == nil })
	server.Stop()
	for range 2 { // The first takes its whole timeout, which a restart may need.
		c.expect(get("k"), "UNAVAILABLE", deadlineExceeded)
	}
	began := time.Now()
	for i := range 10 {
		if got := c.do(write(fmt.Sprint(i))); got.summary() != "UNAVAILABLE" || !strings.Contains(strings.ToLower(got.Error.Message), "refused") {
			t.Fatalf("got %s", got)
		}
	}
	if took := time.Since(began); took > 3*timeout {
		t.Errorf("ten calls took %s to fail", took)
	}

	// It keeps trying without a call.
	server = scripted.Start(t, scripted.Options{Addr: server.Addr})
	testcluster.Eventually(t, "a stream", func() bool { return len(server.Streams()) > 0 })
	testcluster.Eventually(t, "a call to succeed", func() bool { return c.do(get("k")).Error == nil })
}
