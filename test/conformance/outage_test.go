package conformance_test

import (
	"net"
	"net/netip"
	"syscall"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// The clients go idle before the outages begin, so that the two waits overlap.
func TestIdleClients(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for 32 s")
	}
	kept, forgotten := scripted.Start(t, scripted.Options{}), scripted.Start(t, scripted.Options{})
	proxy := testcluster.StartProxy(t, forgotten.Addr)
	reader, writer := openStream(t, kept), open(t, proxy.Addr)
	reader.expect(call{Op: "set", Key: new("k"), Size: 100 << 10}, "true")
	writer.expect(get("k"), `"k"`)
	stream, idleUntil := kept.Calls()[0].Stream, time.Now().Add(32*time.Second)
	t.Parallel()
	time.Sleep(time.Until(idleUntil))

	testcluster.Eventually(t, "a quiet client to keep only one stream", func() bool { return len(openStreams(kept)) == 1 })
	before := len(stream.Requests())
	reader.expect(get("k"), `"k"`)
	if requests := stream.Requests(); len(requests) == before || len(requests[before].PackedGets) == 0 {
		t.Error("the read was not in the next message of the open stream")
	}

	// A write waits for a ping's reply, so it is never sent on the dead connection.
	proxy.Silence()
	writer.expect(write("k"), "true")
}

// The outages measure time, so only cases that mostly wait run beside them.
func TestOutagesAndNewServers(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for 10 s")
	}
	t.Run("an added server is found", testAddedServerIsFound)
	t.Run("calls resume soon after connections were refused", func(t *testing.T) {
		t.Parallel()
		server, _ := startPods(t)
		c := openStream(t, server)
		server.Stop()
		// By then, gRPC's default backoff would have more than 2 s left.
		testRecovery(c, server.Addr, 6*time.Second, func() {})
	})
	t.Run("calls resume soon after packets were dropped", func(t *testing.T) {
		t.Parallel()
		server, _ := startPods(t)
		server.Stop()
		end := dropNewConnections(t, server.Addr)
		// Linux repeats a SYN after 7 s, and next after 11 or 15 s.
		testRecovery(open(t, server.Addr), server.Addr, 7500*time.Millisecond, end)
	})
}

// testRecovery lets an outage last, calls end, and starts a server on addr.
func testRecovery(c client, addr string, outage time.Duration, end func()) {
	read := c.start(get("k"))[0]
	time.Sleep(outage)
	write := c.start(write("k"))[0]

	end()
	scripted.Start(c.t, scripted.Options{Addr: addr})
	restarted := time.Now()
	read.expect(`"k"`)
	write.expect("true")
	if took := time.Since(restarted); took > recoveryTime {
		c.t.Errorf("the calls succeeded %s after the outage", took)
	}
}

// dropNewConnections makes Linux ignore every SYN for addr until end is called. It
// listens there, and fills the queue of connections that wait to be accepted.
func dropNewConnections(t *testing.T, addr string) (end func()) {
	listener, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.MustParseAddrPort(addr)))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	raw, err := listener.SyscallConn()
	if err != nil {
		t.Fatal(err)
	}
	var listenErr error
	// A backlog of zero leaves room for one connection.
	if err := raw.Control(func(fd uintptr) { listenErr = syscall.Listen(int(fd), 0) }); err != nil || listenErr != nil {
		t.Fatal(err, listenErr)
	}
	filler, err := net.Dial("tcp", addr)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { filler.Close() })
	return func() { listener.Close() }
}
