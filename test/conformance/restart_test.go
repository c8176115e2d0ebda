package conformance_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestRollingRestartFailsNoCall(t *testing.T) {
	t.Parallel()
	testRollingRestart(t, directly)
}

func directly(_ *testing.T, addrs ...string) string { return strings.Join(addrs, ",") }

// testRollingRestart replaces two servers twice. reach returns the target that leads to them.
func testRollingRestart(t *testing.T, reach func(t *testing.T, addrs ...string) string) {
	f := startFleet(t, "", reach)
	f.replaceServers("")
	f.replaceServers("")
}

// TestUpgradeFailsNoCall follows docs/upgrading.md. The library under test is this tree's or, with
// -released, the previous one, so the two runs cover the step that changes the library.
func TestUpgradeFailsNoCall(t *testing.T) {
	if testing.Short() {
		t.Skip("builds an earlier server")
	}
	t.Parallel()
	previous := servertest.ReleasedBinary(t, gitbuild.Released)
	const newKeys = "max-ttl: 1h, max-value-size: 1MiB, written-bytes-per-second: 1GiB, service-accounts: [shop/checkout]"
	f := startFleet(t, previous, directly)
	f.changeCallers(newKeys, "reload failed") // The mistake that the page warns of.
	f.changeCallers("", `"reloaded"`)

	f.replaceServers("")
	f.changeCallers(newKeys, `"reloaded"`)
	if ttl := f.node.Do("TTL", "large").Int; ttl < 1 || ttl > 3600 {
		t.Errorf("under max-ttl, a key has the TTL %d", ttl)
	}

	f.changeCallers("", `"reloaded"`)
	f.replaceServers(previous)
}

// A fleet is two servers with a callers file, and a client that keeps calling them.
type fleet struct {
	t       *testing.T
	node    *testcluster.Node
	callers *testcluster.Volume
	hash    string // of the client's token
	servers [2]*servertest.Server
	client  client
	rounds  int
}

// startFleet starts servers of a binary, which is this tree's if it is empty.
func startFleet(t *testing.T, binary string, reach func(t *testing.T, addrs ...string) string) *fleet {
	token, hash := access.NewToken()
	f := &fleet{t: t, node: testcluster.Standalone(t, testcluster.Options{}), hash: hash}
	f.callers = testcluster.Mount(t, f.callersFile(""))
	for i := range f.servers {
		f.servers[i] = f.start(binary, privateHost()+":0") // No other test takes a port there while its server restarts.
	}
	f.client = openWith(t, call{Target: reach(t, f.servers[0].Addr, f.servers[1].Addr), Token: token})
	return f
}

func (f *fleet) start(binary, listen string) *servertest.Server {
	args := []string{"--seeds", f.node.Addr, "--listen", listen, "--callers-file", f.callers.Path("callers.yaml")}
	return servertest.Start(f.t, servertest.Options{Binary: binary, Args: args})
}

func (f *fleet) callersFile(moreKeys string) testcluster.Files {
	return testcluster.Files{"callers.yaml": fmt.Sprintf("callers: [{name: shop, token-hashes: [%s], prefixes: [''], rights: [read, write], %s}]", f.hash, moreKeys)}
}

// round makes some calls. Its counters show a write that was lost or ran twice.
func (f *fleet) round() {
	calls := []call{{Op: "set", Key: new("large"), Size: 100 << 10}, get("absent")}
	for i := range 16 {
		calls = append(calls, call{Op: "increment", Key: new(fmt.Sprint("counter", i))})
	}
	f.rounds++
	for _, p := range f.client.start(calls...) {
		p.expect(fmt.Sprintf(`"%d"`, f.rounds), "true", "null")
	}
}

func (f *fleet) replaceServers(binary string) {
	for i, old := range f.servers {
		for range 10 {
			f.round()
		}
		exited := make(chan int, 1)
		go func() { exited <- old.Terminate() }()
		for len(exited) == 0 {
			f.round()
		}
		if code := <-exited; code != 0 {
			f.t.Errorf("the server exited with code %d", code)
		}
		f.servers[i] = f.start(binary, old.Addr)
	}
	f.round()
}

// changeCallers rewrites the callers file, and waits until each server has logged message once more.
func (f *fleet) changeCallers(moreKeys, message string) {
	logged := func(i int) int { return strings.Count(f.servers[i].Logs(), message) }
	before := []int{logged(0), logged(1)}
	f.callers.Update(f.callersFile(moreKeys))
	testcluster.Eventually(f.t, "both servers to log "+message, func() bool {
		f.round()
		return logged(0) > before[0] && logged(1) > before[1]
	})
	f.round()
}

func privateHost() string {
	if runtime.GOOS == "linux" {
		return "127.0.15.3"
	}
	return "127.0.0.1"
}
