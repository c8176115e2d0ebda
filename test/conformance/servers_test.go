package conformance_test

import (
	"net"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// recoveryTime is how soon a library must notice a frozen server, or the end of an outage.
const recoveryTime = 2 * time.Second

func TestUnixSocket(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("", "unix") //nolint:usetesting // the path of t.TempDir can be too long for a socket
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { os.RemoveAll(dir) })
	server := scripted.Start(t, scripted.Options{Network: "unix", Addr: filepath.Join(dir, "socket")})
	open(t, "unix://"+server.Addr).expect(get("k"), `"k"`)
}

// publish makes name resolve to servers, which share a port, and returns the target.
func publish(t *testing.T, name string, servers ...*scripted.Server) string {
	var ips []string
	for _, server := range servers {
		ips = append(ips, server.Addr[:strings.LastIndex(server.Addr, ":")])
	}
	if err := hosts.set(name, ips...); err != nil {
		t.Fatal(err)
	}
	return name + portSuffix(servers[0])
}

func portSuffix(server *scripted.Server) string {
	_, port, _ := net.SplitHostPort(server.Addr)
	return ":" + port
}

// startPods starts two servers on one port of two loopback addresses.
func startPods(t *testing.T) (a, b *scripted.Server) {
	if runtime.GOOS != "linux" {
		t.Skip("needs several loopback addresses")
	}
	a = scripted.Start(t, scripted.Options{Addr: "127.0.15.1:0"})
	return a, scripted.Start(t, scripted.Options{Addr: "127.0.15.2" + portSuffix(a)})
}

// callUntil makes calls, all of which must succeed, until server gets a new one.
func callUntil(c client, server *scripted.Server) {
	c.t.Helper()
	before := len(server.Calls())
	for start := time.Now(); len(server.Calls()) == before; c.expect(write("k"), "true") {
		if time.Since(start) > patience {
			c.t.Fatalf("%s got no call", server.Addr)
		}
	}
}

func TestCallsSpreadOverAllAddresses(t *testing.T) {
	t.Parallel()
	for name, target := range map[string]func(t *testing.T, a, b *scripted.Server) string{
		"a name": func(t *testing.T, a, b *scripted.Server) string { return "dns:///" + publish(t, "spread.test", a, b) },
		"a list": func(_ *testing.T, a, b *scripted.Server) string { return a.Addr + "," + b.Addr },
	} {
		t.Run(name, func(t *testing.T) {
			a, b := startPods(t)
			c := open(t, target(t, a, b))
			for _, server := range []*scripted.Server{a, b, a} {
				callUntil(c, server)
			}
		})
	}
}

func TestReplacedServerIsFound(t *testing.T) {
	t.Parallel()
	a, b := startPods(t)
	// gRPC's own resolvers would need up to 30 s.
	c := openWith(t, call{Target: publish(t, "replaced.test", a), TimeoutMs: 8000})
	c.expect(get("k"), `"k"`)
	publish(t, "replaced.test", b)
	a.Stop()
	c.expect(get("k"), `"k"`)
}

// testAddedServerIsFound waits 10 s for a lookup.
func testAddedServerIsFound(t *testing.T) {
	t.Parallel()
	a, b := startPods(t)
	c := open(t, publish(t, "added.test", a))
	c.expect(get("k"), `"k"`)
	publish(t, "added.test", a, b)
	testcluster.Eventually(t, "a call to the new server", func() bool {
		c.expect(get("k"), `"k"`)
		return len(b.Calls()) > 0
	})
}

func TestFrozenServerIsAvoided(t *testing.T) {
	t.Parallel()
	start := func(t *testing.T) (c client, current, other *scripted.Server) {
		t.Parallel()
		other, current = startPods(t)
		c = openWith(t, call{Target: current.Addr + "," + other.Addr, TimeoutMs: 8000})
		callUntil(c, other)
		callUntil(c, current)
		return c, current, other
	}
	t.Run("a waiting read moves, and the server is used again once it thaws", func(t *testing.T) {
		c, current, _ := start(t)
		current.Freeze()
		c.expect(get("k"), `"k"`)
		for range 600 { // long enough for the frozen server to be next
			c.expect(write("k"), "true")
		}
		current.Thaw()
		callUntil(c, current)
	})
	t.Run("an idle client does not send to it", func(t *testing.T) {
		c, current, _ := start(t)
		current.Freeze()
		time.Sleep(recoveryTime)
		for _, p := range c.start(write("k"), call{Op: "set", Key: new("k"), Size: 100 << 10}) {
			p.expect("true")
		}
	})
	t.Run("a waiting write is not sent twice", func(t *testing.T) {
		c, current, other := start(t)
		current.Freeze()
		pending := c.start(write("once"))[0]
		c.expect(get("k"), `"k"`)
		current.Thaw()
		pending.expect("true")
		calls := slices.Concat(current.Calls(), other.Calls())
		calls = slices.DeleteFunc(calls, func(c scripted.Call) bool { return string(c.GetSet().GetKey()) != "once" })
		if len(calls) != 1 {
			t.Errorf("the write arrived %d times", len(calls))
		}
	})
}
