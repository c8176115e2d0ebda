package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// checkRetriedUntil checks that a write is retried until end stops a refusal, and that
// its error names the refusal if its deadline passes first.
func checkRetriedUntil(s server, key, refusal string, end func()) {
	s.t.Helper()
	waiting := later(func() error { return failure(s.Increment(s.ctx(), counting(key))) })
	start := time.Now()
	wantError(s.t, failure(s.Increment(withDefaultTimeout(s.t), counting(key))), "CLUSTER_DOWN", refusal)
	if took := time.Since(start); took < 700*time.Millisecond {
		s.t.Errorf("%s: gave up after %v of 1 s", refusal, took)
	}
	end()
	equal(s.t, refusal+": the write with a long deadline", waiting(), nil)
	equal(s.t, refusal+": the counter", s.get(key), "1")
}

func refuses(t *testing.T, node *testcluster.Node, code string, args ...string) {
	t.Helper()
	testcluster.Eventually(t, code, func() bool {
		_, err := node.Try(args...)
		return err != nil && strings.Contains(err.Error(), code)
	})
}

func TestABusyOrLoadingNodeIsWaitedFor(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Args: []string{"--busy-reply-threshold", "10", "--enable-debug-command", "yes"}})
	s := serve(t, "--seeds", node.Addr)

	spinner := serve(t, "--seeds", node.Addr)
	spinning := later(func() error { return failure(spinner.Eval(s.ctx(), script("while true do end"))) })
	refuses(t, node, "BUSY", "PING")
	checkRetriedUntil(s, "busy", "BUSY", func() { node.Do("SCRIPT", "KILL") })
	wantError(t, spinning(), "SCRIPT_ERROR", "killed")

	// A loading node answers after each KiB: here, after each key.
	node.Do("CONFIG", "SET", "rdbcompression", "no")
	node.Do("DEBUG", "POPULATE", "20000", "key", "1024")
	node.Do("CONFIG", "SET", "key-load-delay", "1000", "loading-process-events-interval-bytes", "1024")
	loading := later(func() error { _, err := node.Try("DEBUG", "RELOAD"); return err })
	refuses(t, node, "LOADING", "PING")
	checkRetriedUntil(s, "loading", "LOADING", func() { node.Do("CONFIG", "SET", "key-load-delay", "0") })
	equal(t, "the reload", loading(), nil)
}

func TestAnUncoveredSlotIsWaitedFor(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1})
	node, slot := c.Primaries()[0], fmt.Sprint(c.Slot("uncovered"))
	node.Do("CLUSTER", "DELSLOTS", slot)
	refuses(t, node, "CLUSTERDOWN", "GET", "other")
	testcluster.Eventually(t, "the server to see the uncovered slot", func() bool { return s.Metric("slotgate_topology_uncovered_slots") == 1 })
	wantError(t, failure(s.Get(withDefaultTimeout(t), getting("other"))), "CLUSTER_DOWN", "CLUSTERDOWN", node.Addr)
	checkRetriedUntil(s, "uncovered", "no node serves", func() { node.Do("CLUSTER", "ADDSLOTS", slot) })
}

func TestLastingRefusalsAreNamedAtOnce(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	s.fill("k")
	check := func(wantReason, word string) {
		t.Helper()
		wantError(t, failure(s.Set(s.ctx(), setting("k", "x"))), wantReason, word, node.Addr)
		conditional := &cachev1.SetRequest{Key: []byte("k"), Condition: &cachev1.SetRequest_IfPresent{IfPresent: true}}
		wantError(t, failure(s.Set(s.ctx(), conditional)), wantReason)
		equal(t, word+": a read", s.get("k"), "k")
		equal(t, word+": a read of Execute", s.run("GET k"), "k")
	}

	node.Do("CONFIG", "SET", "maxmemory", "1")
	check("CLUSTER_FULL", "OOM")
	wantError(t, failure(s.Eval(s.ctx(), script("return redis.call('SET', KEYS[1], 1)", "k"))), "CLUSTER_FULL")
	must(s.Eval(s.ctx(), script("return redis.call('GET', KEYS[1])", "k")))(t)
	must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw("other")}))(t)

	node.Do("CONFIG", "SET", "maxmemory", "0", "save", "3600 1")
	if err := os.Mkdir(filepath.Join(node.Dir, "dump.rdb"), 0o700); err != nil {
		t.Fatal(err)
	}
	node.Do("BGSAVE")
	refuses(t, node, "MISCONF", "PING")
	check("CLUSTER_REFUSED", "MISCONF")

	node.Do("CONFIG", "SET", "save", "")
	node.Do("ACL", "SETUSER", "default", "-set")
	check("CLUSTER_REFUSED", "NOPERM")
	equal(t, "retries", s.Metric("slotgate_retries_total"), 0)
}

// NOREPLICAS is retried until the deadline, because it also follows a failover.
func TestALastingLackOfReplicasIsNamed(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	s.fill("k")
	node.Do("CONFIG", "SET", "min-replicas-to-write", "1")
	conditional := &cachev1.SetRequest{Key: []byte("k"), Condition: &cachev1.SetRequest_IfPresent{IfPresent: true}}
	for _, wait := range []func() error{
		later(func() error { return failure(s.Set(withDefaultTimeout(t), setting("k", "x"))) }),
		later(func() error { return failure(s.Set(withDefaultTimeout(t), conditional)) }),
		later(func() error {
			return failure(s.Eval(withDefaultTimeout(t), script("return redis.call('SET', KEYS[1], 1)", "k")))
		}),
	} {
		wantError(t, wait(), "CLUSTER_REFUSED", "NOREPLICAS", node.Addr)
	}
	equal(t, "a read", s.get("k"), "k")
}

func TestAWrongPasswordIsNamedAtOnce(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Password: "right"})
	for password, word := range map[string]string{"wrong": "WRONGPASS", "": "NOAUTH"} {
		s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Env: []string{"SLOTGATE_CLUSTER_PASSWORD=" + password}, Unready: true})
		wantError(t, failure(s.Get(s.ctx(), getting("k"))), "CLUSTER_REFUSED", word, node.Addr)
		equal(t, "ready", s.Ready(), false)
	}

	s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Env: []string{"SLOTGATE_CLUSTER_PASSWORD=right\n"}})
	s.fill("k")
	node.Do("CONFIG", "SET", "requirepass", "changed")
	node.Do("CLIENT", "KILL", "TYPE", "normal")
	wantError(t, failure(s.Get(s.ctx(), getting("k"))), "CLUSTER_REFUSED", "WRONGPASS", node.Addr)
}
