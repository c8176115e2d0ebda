package e2e

import (
	"fmt"
	"regexp"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestALostReply(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Proxied: true, NodeTimeout: noFailover})
	node := c.Primaries()[0]
	key, elsewhere := c.KeyOn(node, "k"), c.KeyOn(c.Primaries()[1], "k")
	// cut makes a call, and cuts its connection once the node has run command.
	cut := func(command string, call func() error) error {
		// Swallow affects only open connections, so those for reads and writes must both be back.
		s.get(key)
		must(s.Expire(s.ctx(), &cachev1.ExpireRequest{Key: []byte(key), Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}))(t)
		before := node.Calls(command)
		node.Proxy.Swallow()
		result := later(call)
		testcluster.Eventually(t, "the command to run", func() bool { return node.Calls(command) > before })
		node.Proxy.Cut()
		return result()
	}

	err := cut("incrby", func() error { return failure(s.Increment(s.ctx(), counting(key))) })
	wantError(t, err, "OUTCOME_UNKNOWN", node.Addr)
	equal(t, "code", status.Code(err), codes.Unknown)
	equal(t, "the counter", s.get(key), "1")

	equal(t, "a read", cut("get", func() error { return failure(s.Get(s.ctx(), getting(key))) }), nil)
	equal(t, "an idempotent write", cut("set", func() error {
		return failure(s.MSet(s.ctx(), &cachev1.MSetRequest{Entries: entries(key), Idempotent: true}))
	}), nil)

	sets := node.Calls("set")
	wantError(t, cut("set", func() error {
		return failure(s.MSet(s.ctx(), &cachev1.MSetRequest{Entries: entries(elsewhere, key)}))
	}), "OUTCOME_UNKNOWN")
	equal(t, "times that it ran", node.Calls("set")-sets, 1)

	must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw(key)}))(t) // Loads the script.
	var deleted *cachev1.DeleteResponse
	equal(t, "a partial Delete", cut("del", func() (err error) {
		deleted, err = s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw(elsewhere, key), AllowPartial: true})
		return err
	}), nil)
	if f := deleted.GetFailures(); deleted.GetDeleted() != 1 || len(f) != 1 || f[0].Index != 1 || f[0].Error.Reason != cachev1.Reason_REASON_OUTCOME_UNKNOWN {
		t.Errorf("got %v", deleted)
	}

	// A batch of which a part ran must not look safe to retry.
	node.Kill()
	s.awaitState(node, "down")
	wantError(t, failure(s.MSet(withDefaultTimeout(t), &cachev1.MSetRequest{Entries: entries(elsewhere, key)})), "OUTCOME_UNKNOWN", "1 of the 2")
}

func TestAStalledNode(t *testing.T) {
	if testing.Short() {
		t.Skip("checks time limits")
	}
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover})
	node := c.Primaries()[0]
	key, counter, elsewhere := c.KeyOn(node, "k"), c.KeyOn(node, "n"), c.KeyOn(c.Primaries()[1], "k")
	s.fill(key, elsewhere)

	node.Freeze()
	thaw := time.After(2500 * time.Millisecond) // How long the node stays frozen.
	write := later(func() error { return failure(s.Increment(within(t, 5*time.Second), counting(counter))) })
	partial := later(func() error {
		got, err := s.MGet(within(t, time.Second), &cachev1.MGetRequest{Keys: raw(key, elsewhere), AllowPartial: true})
		if items := got.GetItems(); err == nil && (items[0].Error.GetReason() != cachev1.Reason_REASON_NODE_UNREACHABLE || !items[1].Found) {
			return fmt.Errorf("got %v", items)
		}
		return err
	})
	err := failure(s.Get(within(t, 1500*time.Millisecond), getting(key)))
	wantError(t, err, "NODE_UNREACHABLE", node.Addr, fmt.Sprint("slot ", c.Slot(key)))
	if !regexp.MustCompile(`no reply for 1\.\d s`).MatchString(err.Error()) {
		t.Errorf("%v does not say how long", err)
	}
	equal(t, "a partial MGet", partial(), nil)
	wantError(t, failure(s.Set(within(t, 700*time.Millisecond), setting(key, "unsent"))), "NODE_UNREACHABLE", "no reply for")

	<-thaw
	node.Thaw()
	equal(t, "the write with a long deadline", write(), nil)
	equal(t, "values", s.mget(counter, key), []string{"1", key})
}

func TestASilentConnectionToAHealthyNode(t *testing.T) {
	if testing.Short() {
		t.Skip("checks a time limit")
	}
	c, s := stack(t, testcluster.Options{Primaries: 1, Proxied: true})
	s.fill("k")
	proxy := c.Primaries()[0].Proxy
	proxy.Silence()
	start := time.Now()
	write := later(func() error { return failure(s.Increment(within(t, 2500*time.Millisecond), counting("n"))) })
	equal(t, "a read", s.get("k"), "k")
	atMost(t, "time to the read", time.Since(start), 2*time.Second)
	wantError(t, write(), "OUTCOME_UNKNOWN", "no reply for")
	testcluster.Eventually(t, "the silent connection to be closed", func() bool { return proxy.Open() == 2 }) // One for reads, one for writes.
}
