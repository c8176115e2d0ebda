package testcluster

import (
	"context"
	"fmt"
	"strconv"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Node is one real process. The test talks to it directly, not through its
// proxy, on one long-lived connection.
type Node struct {
	ID    string
	Addr  string // as the node announces it
	Port  int
	Dir   string // its working directory
	Proxy *Proxy // set under Options.Proxied

	t     testing.TB
	local *localcluster.Node
}

func (n *Node) String() string { return n.Addr }

// Do runs a command that must succeed.
func (n *Node) Do(args ...string) resp.Value {
	n.t.Helper()
	return must(n.t, func(ctx context.Context) (resp.Value, error) { return n.local.Do(ctx, args...) })
}

// Try runs a command that may fail or block. Unlike the other methods, it may
// be called from any goroutine. An error reply is both the value and the error.
func (n *Node) Try(args ...string) (resp.Value, error) {
	ctx, cancel := context.WithTimeout(context.Background(), waitTimeout)
	defer cancel()
	return n.local.Do(ctx, args...)
}

// Info returns a field of INFO, or "" if there is none.
func (n *Node) Info(field string) string {
	n.t.Helper()
	return must(n.t, func(ctx context.Context) (map[string]string, error) {
		return n.local.Fields(ctx, "INFO", "everything")
	})[field]
}

// InfoInt returns a field of INFO that is a number.
func (n *Node) InfoInt(field string) int {
	n.t.Helper()
	value, err := strconv.Atoi(n.Info(field))
	if err != nil {
		n.t.Fatalf("INFO field %s of node %s: %v", field, n, err)
	}
	return value
}

// Calls returns how often the node has run a command, such as "get" or
// "cluster|slots". Redirected and refused commands do not count; those that
// this package sends do.
func (n *Node) Calls(command string) int {
	n.t.Helper()
	calls := 0
	if stats := n.Info("cmdstat_" + strings.ToLower(command)); stats != "" {
		if _, err := fmt.Sscanf(stats, "calls=%d", &calls); err != nil {
			n.t.Fatalf("statistics %q of node %s: %v", stats, n, err)
		}
	}
	return calls
}

// Clients returns how many clients are connected, apart from the test's own
// connection and those of replication.
func (n *Node) Clients() int {
	n.t.Helper()
	return strings.Count(n.Do("CLIENT", "LIST", "TYPE", "normal").Text(), "\n") - 1
}

// AwaitPromotion waits until the node is a primary that serves, and returns
// within about 20 ms of that.
func (n *Node) AwaitPromotion() {
	n.t.Helper()
	check(n.t, n.local.AwaitPromotion)
}

// Serving reports whether the node considers the cluster to be up.
func (n *Node) Serving() bool {
	n.t.Helper()
	return resp.ParseInfo(n.Do("CLUSTER", "INFO").Text())["cluster_state"] == "ok"
}

// Running reports whether the node is neither dead nor frozen.
func (n *Node) Running() bool { return n.local.Running() }

// Kill stops the node with SIGKILL, like a crash.
func (n *Node) Kill() { n.local.Kill() }

// Restart starts the node again with the same address and identity, and no
// keys. It returns once the node answers: see Cluster.Settle.
func (n *Node) Restart() {
	n.t.Helper()
	check(n.t, n.local.Restart)
}

// Freeze stops the node with its sockets open.
func (n *Node) Freeze() {
	n.t.Helper()
	check(n.t, func(context.Context) error { return n.local.Freeze() })
}

// Thaw resumes a frozen node.
func (n *Node) Thaw() {
	n.t.Helper()
	check(n.t, func(context.Context) error { return n.local.Thaw() })
}
