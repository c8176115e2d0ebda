package demo

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestStepsRepeatUntilStopped(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a migration and a failover")
	}
	t.Parallel()
	nodes, err := localcluster.Start(t.Context(), localcluster.Options{Replicas: 1, NodeTimeout: 2 * time.Second})
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { nodes.Close() })
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", strings.Join(nodes.Seeds(), ",")}})

	var migrations atomic.Int32
	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	err = Demo{Server: server.Addr, Cluster: nodes, Pause: time.Second, Say: func(text string) {
		if strings.HasPrefix(text, "migrating") && migrations.Add(1) == 2 {
			stop()
		}
	}}.Run(ctx)
	if err != nil {
		t.Fatal(err)
	}
	if server.Metric("slotgate_hits_total") == 0 {
		t.Error("no read was a hit")
	}
	for _, event := range []string{"slots moved", "a failover"} {
		testcluster.Eventually(t, "the server to log "+event, func() bool { return strings.Contains(server.Logs(), event) })
	}
}

func TestEmbeddedStoreGetsTrafficOnly(t *testing.T) {
	t.Parallel()
	server := servertest.Start(t, servertest.Options{Command: "dev", Args: []string{"--demo"}, Env: servertest.NoEngine(t)})
	testcluster.Eventually(t, "hits", func() bool { return server.Metric("slotgate_hits_total") > 0 })
	if code := server.Terminate(); code != 0 || !strings.Contains(server.Logs(), "traffic only") {
		t.Errorf("it exited with code %d, and printed:\n%s", code, server.Logs())
	}
}

func TestDemoCannotAuthenticate(t *testing.T) {
	t.Parallel()
	if result := servertest.Run(t, "", "dev", "--demo", "--callers-file", "callers.yaml"); result.Code != 2 || !strings.Contains(result.Stderr, "--demo") {
		t.Errorf("got %+v, want misuse that names --demo", result)
	}
}
