package e2e

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestDeadAndFrozenSeedsDoNotDelayTheStart(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{})
	frozen, dead := testcluster.Standalone(t, testcluster.Options{}), testcluster.Standalone(t, testcluster.Options{})
	frozen.Freeze()
	dead.Kill()
	// Waiting for the frozen one would outlast the test.
	s := serve(t, "--dial-timeout=1h", "--seeds", fmt.Sprintf(" %s, %s,redis://%s/0,\n", frozen.Addr, dead.Addr, c.Seeds()[2]))
	s.fill(numbered("k", 20)...)
}

func TestTheServerWaitsUnreadyForItsCluster(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	node.Kill()
	s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Unready: true})
	health := func() string {
		return must(healthpb.NewHealthClient(s.Conn).Check(s.ctx(), new(healthpb.HealthCheckRequest)))(t).Status.String()
	}
	live, _ := s.Admin("/livez")
	ready, _ := s.Admin("/readyz")
	equal(t, "probes", []any{live, ready, health()}, []any{http.StatusOK, http.StatusServiceUnavailable, "NOT_SERVING"})
	checkRetriedUntil(s, "n", "connection refused", node.Restart)
	testcluster.Eventually(t, "readiness", func() bool { return s.Ready() && health() == "SERVING" })
}

// changingResolver is a network on which the name "seed" resolves to host.
type changingResolver struct {
	net.Dialer
	host atomic.Pointer[string]
}

func (n *changingResolver) LookupHost(context.Context, string) ([]string, error) {
	return []string{"127.0.0.9", *n.host.Load()}, nil
}

// A test cannot change the binary's resolver, so this one uses package cluster
// directly.
func TestSeedNameIsResolvedAgainWhenEveryAddressChanges(t *testing.T) {
	if testing.Short() {
		t.Skip("checks a time limit")
	}
	old := testcluster.Start(t, testcluster.Options{})
	fresh := testcluster.Start(t, testcluster.Options{Host: "127.0.0.2"})
	name := new(changingResolver)
	name.host.Store(new("127.0.0.1"))
	c := discovery.Open(discovery.Config{
		Seeds: []topology.Addr{{Host: "seed", Port: old.Nodes()[0].Port}, {Host: "seed", Port: fresh.Nodes()[0].Port}}, RefreshInterval: time.Hour,
		Config: cluster.Config{
			Dialer: &cluster.Dialer{Timeout: 2 * time.Second, Network: name}, Connections: 1,
			Log: slog.New(slog.DiscardHandler),
		},
	})
	defer c.Close()
	<-c.Ready()
	equal(t, "the first primary", c.View().Primary(0).String(), old.Nodes()[0].Addr)

	for _, node := range old.Nodes() {
		node.Freeze()
	}
	name.host.Store(new("127.0.0.2"))
	start := time.Now()
	testcluster.Eventually(t, "the new nodes", func() bool { return c.View().Primary(0).String() == fresh.Nodes()[0].Addr })
	atMost(t, "time to find them", time.Since(start), 3*time.Second)
	testcluster.Eventually(t, "the old nodes to be removed", func() bool { return len(c.Nodes()) == 3 })
}

func TestEachFormOfAnnouncedAddress(t *testing.T) {
	t.Parallel()
	const endpoint = "--cluster-preferred-endpoint-type"
	for name, options := range map[string]testcluster.Options{
		"an empty host":   {Host: "127.0.0.2", Args: []string{endpoint, "unknown-endpoint"}},
		"a question mark": {Args: []string{endpoint, "hostname"}},
		"a hostname":      {Args: []string{endpoint, "hostname", "--cluster-announce-hostname", "localhost"}},
		"bare IPv6":       {Host: "::1"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			options.Primaries = 2
			c, s := stack(t, options, "--refresh-interval=1h")
			keys := c.KeysOn(c.Primaries()[0], "k", 2)
			s.fill(append(numbered("k", 20), keys...)...)

			migration := c.BeginMigration(c.Slot(keys[0]), c.Primaries()[1])
			migration.Move(keys[0])
			equal(t, "after ASK", s.get(keys[0]), keys[0])
			migration.Finish()
			c.MigrateSlots(c.Primaries()[len(c.Primaries())-1], c.Slot(keys[1]))
			equal(t, "after MOVED", s.mget(keys...), keys)
		})
	}
}

func TestAnUnreachableAnnouncedAddress(t *testing.T) {
	t.Parallel()
	node := testcluster.Start(t, testcluster.Options{Primaries: 1}).Primaries()[0]
	node.Do("CONFIG", "SET", "cluster-announce-ip", "127.0.0.9")
	announced := fmt.Sprint("127.0.0.9:", node.Port)
	testcluster.Eventually(t, "the announcement", func() bool { return strings.Contains(node.Do("CLUSTER", "NODES").Text(), announced) })
	s := serve(t, "--seeds", node.Addr)
	wantError(t, failure(s.Get(withDefaultTimeout(t), getting("k"))), "NODE_UNREACHABLE", announced, "announces", "--remap")

	serve(t, "--seeds", node.Addr, "--remap", "127.0.0.9=127.0.0.1").fill("k")
}
