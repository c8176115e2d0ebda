package conformance_test

import (
	"fmt"
	"runtime"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestRollingRestartFailsNoCall(t *testing.T) {
	t.Parallel()
	testRollingRestart(t, "", directly)
}

func TestUpgradeFailsNoCall(t *testing.T) {
	if testing.Short() {
		t.Skip("builds an earlier server")
	}
	t.Parallel()
	testRollingRestart(t, servertest.ReleasedBinary(t, gitbuild.Released), directly)
}

func directly(_ *testing.T, addrs ...string) string { return strings.Join(addrs, ",") }

// testRollingRestart replaces two servers of firstBinary with this tree's, twice. reach
// returns the target that leads to them.
func testRollingRestart(t *testing.T, firstBinary string, reach func(t *testing.T, addrs ...string) string) {
	node := testcluster.Standalone(t, testcluster.Options{})
	start := func(binary, listen string) *servertest.Server {
		return servertest.Start(t, servertest.Options{Binary: binary, Args: []string{"--seeds", node.Addr, "--listen", listen}})
	}
	// No other test takes a port of this address while its server restarts.
	servers := []*servertest.Server{start(firstBinary, privateHost()+":0"), start(firstBinary, privateHost()+":0")}
	c := open(t, reach(t, servers[0].Addr, servers[1].Addr))

	// Counters show a write that was lost or ran twice.
	calls := []call{{Op: "set", Key: new("large"), Size: 100 << 10}, get("absent")}
	for i := range 16 {
		calls = append(calls, call{Op: "increment", Key: new(fmt.Sprint("counter", i))})
	}
	rounds := 0
	round := func() {
		rounds++
		for _, p := range c.start(calls...) {
			p.expect(fmt.Sprintf(`"%d"`, rounds), "true", "null")
		}
	}
	for turn := range 4 {
		for range 10 {
			round()
		}
		old := servers[turn%2]
		exited := make(chan int, 1)
		go func() { exited <- old.Terminate() }()
		for len(exited) == 0 {
			round()
		}
		if code := <-exited; code != 0 {
			t.Errorf("the server exited with code %d", code)
		}
		servers[turn%2] = start("", old.Addr)
	}
	round()
}

func privateHost() string {
	if runtime.GOOS == "linux" {
		return "127.0.15.3"
	}
	return "127.0.0.1"
}
