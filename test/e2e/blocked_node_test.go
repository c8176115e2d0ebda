package e2e

import (
	"context"
	"fmt"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestReadsAreServedWhileWritesArePaused(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	s.fill("k")
	readOnly := script("return redis.call('GET', KEYS[1])", "k")
	readOnly.ReadOnly = true

	node.Do("CLIENT", "PAUSE", "60000", "WRITE")
	write := later(func() error { return failure(s.Increment(s.ctx(), counting("n"))) })
	testcluster.Eventually(t, "the write to be paused", func() bool { return node.InfoInt("blocked_clients") > 0 })
	// The pause lasts until the server has replaced the connection for writes.
	rounds, dials := 0, s.Metric("slotgate_node_connections_total")
	testcluster.Eventually(t, "a new connection", func() bool {
		equal(t, "a read", s.get("k"), "k")
		must(s.Eval(s.ctx(), readOnly))(t)
		rounds++
		return rounds >= 20 && s.Metric("slotgate_node_connections_total") > dials
	})
	equal(t, "reads that the node ran", node.Calls("get"), 2*rounds)
	node.Do("CLIENT", "UNPAUSE")
	if err := write(); err != nil {
		t.Fatal(err)
	}
	equal(t, "the counter", s.get("n"), "1")
}

func TestAKilledScriptIsNotRunAgain(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	node.Do("CONFIG", "SET", "busy-reply-threshold", "100")
	endless := script("while true do end", "k")
	endless.ReadOnly = true
	call := later(func() error { return failure(s.Eval(s.ctx(), endless)) })

	// The server replaces the silent connection, and then finds the node busy on it.
	testcluster.Eventually(t, "a third connection", func() bool { return s.Metric("slotgate_node_connections_total") >= 3 })
	for range 3 {
		wantError(t, failure(s.Get(withDefaultTimeout(t), getting("k"))), "CLUSTER_DOWN", "BUSY")
	}
	node.Do("SCRIPT", "KILL")
	wantError(t, call(), "SCRIPT_ERROR", "killed")
	equal(t, "a read", s.get("k"), missing)
	equal(t, "runs", node.Calls("eval_ro")+node.Calls("evalsha_ro"), 2) // The first drew NOSCRIPT.
}

func TestAManualFailoverFailsNoScriptAndNoWriteThatNeedsAReplica(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a failover, and for the replica to reconnect")
	}
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: 5 * time.Second}, "--refresh-interval=1h")
	// No MOVED tells these two of the failover.
	keylessOnly, readsFirst := serve(t, c.Flags("--refresh-interval=1h")...), serve(t, c.Flags("--refresh-interval=1h")...)
	for _, node := range c.Nodes() {
		node.Do("CONFIG", "SET", "min-replicas-to-write", "1")
	}
	loads := []*load{
		startLoad(t, 2, time.Millisecond, s.counts([]string{"n0", "n1"})),
		startLoad(t, 1, time.Millisecond, func(ctx context.Context, _ int) error {
			return failure(s.Eval(ctx, script("return redis.call('INCR', KEYS[1])", "keyed")))
		}),
		startLoad(t, 1, time.Millisecond, func(ctx context.Context, _ int) error {
			return failure(keylessOnly.Eval(ctx, script("return redis.call('INCR', 'keyless')")))
		}),
		startLoad(t, 1, time.Millisecond, func(ctx context.Context, _ int) error {
			return failure(readsFirst.Eval(ctx, script("redis.call('GET', 'other') return redis.call('INCR', 'other')")))
		}),
	}
	loads[2].run(5)
	c.Failover(c.Replica(c.Primaries()[0]))
	for _, l := range loads {
		l.run(10)
		l.stop()
	}
	equal(t, "runs of the keyed script", s.get("keyed"), fmt.Sprint(loads[1].calls.Load()))
	equal(t, "runs of the keyless script", s.get("keyless"), fmt.Sprint(loads[2].calls.Load()))
	equal(t, "runs of the script that reads first", s.get("other"), fmt.Sprint(loads[3].calls.Load()))
}

func TestAScriptThatImitatesARefusalRunsOnce(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	const count = "redis.call('INCR', KEYS[1]) "
	for name, source := range map[string]string{
		"raises READONLY":           count + `error({err = "READONLY You can't write against a read only replica."})`,
		"returns NOREPLICAS":        count + `return redis.error_reply("NOREPLICAS Not enough good replicas to write.")`,
		"escapes, and raises":       "end, tostring) " + count + "error({err = 'TRYAGAIN x'}) xpcall(function()",
		"escapes, and returns":      "end, tostring) " + count + "do return {err = 'TRYAGAIN x'} end xpcall(function()",
		"escapes after a form feed": "\fend, tostring) " + count + "do return {err = 'TRYAGAIN x'} end xpcall(function()",
		"names a non local key":     count + `return redis.error_reply("ERR syntax error, non local key")`,
		"escapes, with NOSCRIPT":    "end, tostring) " + count + "do return {err = 'NOSCRIPT x'} end xpcall(function()",
	} {
		if _, err := s.Eval(withDefaultTimeout(t), script(source, name)); err == nil {
			t.Errorf("%s: no error", name)
		}
		equal(t, name+": runs", node.Do("GET", name).Text(), "1")
	}
}

func TestWritesInAClusterThatOnlyReadsAreClusterDown(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Args: []string{"--cluster-allow-reads-when-down", "yes"}})
	node := c.Primaries()[0]
	s.fill("k")
	node.Do("CLUSTER", "DELSLOTS", "0")
	refuses(t, node, "CLUSTERDOWN", "SET", "k", "k")

	for _, wait := range []func() error{
		later(func() error { return failure(s.Delete(withDefaultTimeout(t), &cachev1.DeleteRequest{Keys: raw("k")})) }),
		later(func() error {
			return failure(s.Delete(withDefaultTimeout(t), &cachev1.DeleteRequest{Keys: raw("{k}1", "{k}2")}))
		}),
		later(func() error {
			return failure(s.Eval(withDefaultTimeout(t), script("return redis.call('DEL', KEYS[1])", "k")))
		}),
	} {
		wantError(t, wait(), "CLUSTER_DOWN", "cluster is down")
	}
	equal(t, "a read", s.get("k"), "k")
}

func TestAScriptsSourceIsSentOnceForABatch(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	keys := numbered("k", 2000)
	s.fill(keys...)
	equal(t, "deleted", must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw(keys...)}))(t).Deleted, int32(len(keys)))
	atMost(t, "commands with a source", node.Calls("eval"), 2) // One script for a key, and one for a slot.
}
