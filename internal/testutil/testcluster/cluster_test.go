package testcluster_test

import (
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func wantRefusal(t *testing.T, node *testcluster.Node, prefix string, args ...string) {
	t.Helper()
	if reply, err := node.Try(args...); err == nil || !strings.HasPrefix(reply.Text(), prefix) {
		t.Fatalf("%v: got %q, %v; want %s", args, reply.Text(), err, prefix)
	}
}

func wantValue(t *testing.T, node *testcluster.Node, key, want string) {
	t.Helper()
	if got := node.Do("GET", key).Text(); got != want {
		t.Fatalf("node %s holds %q under %s, want %q", node, got, key, want)
	}
}

func TestSlotMigratesInSteps(t *testing.T) {
	t.Parallel()
	for name, options := range map[string]testcluster.Options{
		"on another host":     {Host: "127.0.0.2"},
		"on IPv6":             {Host: "::1"},
		"with TLS and secret": {TLS: testcluster.NewCA(t), Password: "two words", Replicas: 1},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testcluster.Start(t, options)
			from, to := c.Primaries()[0], c.Primaries()[1]
			moved := c.KeyOn(from, "key")
			left := "{" + moved + "}left"
			from.Do("MSET", moved, "1", left, "2")

			migration := c.BeginMigration(c.Slot(moved), to)
			migration.Move(moved)
			wantRefusal(t, from, "ASK", "GET", moved)
			wantValue(t, from, left, "2")

			migration.Finish()
			wantRefusal(t, from, "MOVED", "GET", left)
			wantValue(t, to, moved, "1")
			wantValue(t, c.Owner(left), left, "2")
		})
	}
}

func TestSlotsMigrateAtomically(t *testing.T) {
	t.Parallel()
	testcluster.NeedAtomicMigration(t)
	c := testcluster.Start(t, testcluster.Options{Replicas: 1})
	from, to := c.Primaries()[0], c.Primaries()[1]
	key := c.KeyOn(from, "key")
	from.Do("SET", key, "before")

	migration := c.BeginAtomicMigration(to, c.Slot(key), c.Slot(key))
	from.Do("SET", key, "during")
	wantRefusal(t, to, "MOVED", "GET", key)

	migration.Finish()
	wantRefusal(t, from, "MOVED", "GET", key)
	wantValue(t, to, key, "during")

	c.MigrateAtomically(from, c.Slot(key), c.Slot(key))
	wantValue(t, from, key, "during")
}

func TestReplicaTakesOver(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Replicas: 1})
	first := c.Owner("key")
	second := c.Replica(first)
	first.Do("SET", "key", "value")

	c.Failover(second)
	wantRefusal(t, first, "MOVED", "GET", "key")
	wantValue(t, second, "key", "value")

	second.Kill()
	first.AwaitPromotion()
	second.Restart()
	c.Settle()
	if got := c.Replica(first); got != second {
		t.Fatalf("the replica is %s, want the restarted %s", got, second)
	}

	first.Freeze()
	second.AwaitPromotion()
	first.Thaw()
	c.Settle()
	wantRefusal(t, first, "MOVED", "GET", "key")
	wantValue(t, second, "key", "value")
}

func TestNodeJoinsAndLeaves(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{})
	owner := c.Owner("key")
	owner.Do("SET", "key", "value")

	added := c.AddNode()
	c.MigrateSlots(added, c.Slot("key"))
	wantValue(t, added, "key", "value")

	c.MigrateSlots(owner, c.Slots(added)...)
	c.RemoveNode(added)
	wantValue(t, owner, "key", "value")
	if nodes := owner.Do("CLUSTER", "NODES").Text(); strings.Contains(nodes, added.ID) {
		t.Fatalf("the removed node is still known:\n%s", nodes)
	}
}

func TestStandaloneHasUsersAndCounts(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Users: []string{"app on >secret ~* +get +info +client"}})
	node.Do("AUTH", "app", "secret")
	wantRefusal(t, node, "NOPERM", "SET", "key", "value")
	wantValue(t, node, "key", "")
	if gets, sets, clients := node.Calls("GET"), node.Calls("SET"), node.Clients(); gets != 1 || sets != 0 || clients != 0 {
		t.Errorf("got %d GETs, %d SETs and %d clients, want 1, 0 and 0", gets, sets, clients)
	}
	if got := node.InfoInt("cluster_enabled"); got != 0 {
		t.Errorf("cluster_enabled is %d", got)
	}
}
