package e2e

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// scanPages runs a whole scan, with the servers taking turns, and calls
// betweenPages with the number of each page but the last. It returns the sorted
// keys, without repeats.
func scanPages(t *testing.T, servers []server, prefix string, limit int32, betweenPages func(int)) []string {
	t.Helper()
	listed := map[string]bool{}
	request := &cachev1.ScanRequest{Prefix: []byte(prefix), Limit: limit}
	for page := range 2000 {
		s := servers[page%len(servers)]
		response := must(s.Scan(s.ctx(), request))(t)
		for _, key := range response.Keys {
			listed[string(key)] = true
		}
		if request.Cursor = response.Cursor; len(request.Cursor) == 0 {
			return slices.Sorted(maps.Keys(listed))
		}
		betweenPages(page)
	}
	t.Fatal("the scan does not end")
	return nil
}

func (s server) scan(prefix string) []string {
	s.t.Helper()
	return scanPages(s.t, []server{s}, prefix, 0, func(int) {})
}

func (s server) deletePrefix(prefix string) (deleted int64) {
	s.t.Helper()
	for request := (&cachev1.DeletePrefixRequest{Prefix: []byte(prefix)}); ; {
		response := must(s.DeletePrefix(s.ctx(), request))(s.t)
		if deleted, request.Cursor = deleted+response.Deleted, response.Cursor; len(request.Cursor) == 0 {
			return deleted
		}
	}
}

func (s server) release(key string, lease []byte) bool {
	s.t.Helper()
	return must(s.ReleaseLease(s.ctx(), &cachev1.ReleaseLeaseRequest{Key: []byte(key), Lease: lease}))(s.t).Released
}

func sameKeys(t *testing.T, what string, got, want []string) {
	t.Helper()
	if want = slices.Sorted(slices.Values(want)); !slices.Equal(got, want) {
		absent := slices.DeleteFunc(slices.Clone(want), func(key string) bool { return slices.Contains(got, key) })
		t.Errorf("%s: got %d keys, want %d; not listed: %.300q", what, len(got), len(want), strings.Join(absent, " "))
	}
}

func checkLiteralPrefixes(t *testing.T, s server) {
	t.Helper()
	s.fill("pa1", "pab1", "p1")
	for _, prefix := range []string{"p*", "p?", "p[a]", "p[", `p\`, `p\E(`, "p\xff", "p\x00", "p{", "p{}", "p{*}", "pé\n"} {
		s.fill(prefix + "1")
		sameKeys(t, prefix, s.scan(prefix), []string{prefix + "1"})
		equal(t, "deleted for "+prefix, s.deletePrefix(prefix), 1)
	}
	sameKeys(t, "the other keys", s.scan("p"), []string{"pa1", "pab1", "p1"})
}

func TestScanAndDeletePrefix(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover})
	checkLiteralPrefixes(t, s)

	users, tagged := numbered("user:", 2500), numbered("{tag}:", 50)
	s.fill(slices.Concat(users, tagged)...)
	s.run("HSET user:hash f v", "RPUSH user:list a")
	users = append(users, "user:hash", "user:list")
	lease := s.lease("user:leased")
	sameKeys(t, "keys of all types, but no lease", s.scan("user:"), users)
	equal(t, "every key", len(s.scan("")), len(users)+len(tagged)+3)

	first := must(s.Scan(s.ctx(), &cachev1.ScanRequest{Prefix: []byte("user:"), Limit: 10}))(t)
	atMost(t, "keys for a limit of 10", len(first.Keys), 30)
	wantError(t, failure(s.Scan(s.ctx(), &cachev1.ScanRequest{Prefix: []byte("use"), Cursor: first.Cursor})), "BAD_REQUEST", "another prefix")
	wantError(t, failure(s.DeletePrefix(s.ctx(), &cachev1.DeletePrefixRequest{Prefix: []byte("user:"), Cursor: first.Cursor[1:]})), "BAD_REQUEST", "cursor")
	wantError(t, failure(s.Scan(s.ctx(), &cachev1.ScanRequest{Limit: -1})), "BAD_REQUEST", "limit")
	wantError(t, failure(s.DeletePrefix(s.ctx(), new(cachev1.DeletePrefixRequest))), "BAD_REQUEST", "prefix")

	before, onOwner := c.Calls("scan"), c.Owner("tag").Calls("scan")
	sameKeys(t, "a hash tag", s.scan("{tag}"), tagged)
	equal(t, "SCANs on other nodes", c.Calls("scan")-before-(c.Owner("tag").Calls("scan")-onOwner), 0)

	equal(t, "deleted", s.deletePrefix("user:"), int64(len(users)+1))
	equal(t, "the lease is void", s.fillWith(lease, "user:leased", "stale"), false)
	equal(t, "keys left", len(s.scan("")), len(tagged)+3)
	equal(t, "DELs, which would block a node", c.Calls("del"), 0)
	equal(t, "the metric", s.Metric("slotgate_prefix_keys_total", "method=DeletePrefix") > float64(len(users)), true)
}

func TestScanWhileTheClusterChanges(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, NodeTimeout: noFailover})
	servers := []server{s, serve(t, c.Flags()...)}
	primaries := c.Primaries()
	// Keys move in both directions: to a node that is finished, and to one that is not.
	tags := []string{c.KeyOn(primaries[0], "a"), c.KeyOn(primaries[1], "b")}
	groups := [][]string{numbered("k:{"+tags[0]+"}", 60), numbered("k:{"+tags[1]+"}", 60)}
	keys := slices.Concat(numbered("k:", 100), groups[0], groups[1])
	s.fill(keys...)
	otherThan := func(tag string) *testcluster.Node {
		owner := c.Owner(tag)
		return slices.DeleteFunc(c.Primaries(), func(n *testcluster.Node) bool { return n == owner })[0]
	}
	// check makes a change after the second page, and another after the twelfth.
	check := func(t *testing.T, change func(i int)) {
		sameKeys(t, "the scan", scanPages(t, servers, "k:", 10, func(page int) {
			if i := slices.Index([]int{1, 11}, page); i >= 0 {
				change(i)
			}
		}), keys)
	}

	t.Run("slots migrate key by key", func(t *testing.T) {
		check(t, func(int) {
			for _, tag := range tags {
				c.MigrateSlots(otherThan(tag), c.Slot(tag))
			}
		})
	})
	t.Run("slots stay half migrated", func(t *testing.T) {
		var migrations []*testcluster.Migration
		check(t, func(step int) {
			for i, tag := range tags {
				if step == 0 {
					migrations = append(migrations, c.BeginMigration(c.Slot(tag), otherThan(tag)))
				}
				migrations[i].Move(groups[i][20*step:][:20]...)
			}
		})
		sameKeys(t, "one slot", servers[1].scan("k:{"+tags[0]+"}"), groups[0])
		for _, migration := range migrations {
			migration.Finish()
		}
	})
	t.Run("slots migrate atomically", func(t *testing.T) {
		testcluster.NeedAtomicMigration(t)
		var open *testcluster.AtomicMigration
		check(t, func(step int) {
			if slot := c.Slot(tags[1]); step == 0 {
				c.MigrateAtomically(otherThan(tags[1]), slot, slot)
			} else {
				open = c.BeginAtomicMigration(otherThan(tags[1]), slot, slot)
			}
		})
		open.Finish()
	})
	t.Run("primaries fail over", func(t *testing.T) {
		if testing.Short() {
			t.Skip("waits some seconds for the cluster to settle")
		}
		check(t, func(i int) { c.Failover(c.Replica(c.Primaries()[i])) })
	})
	t.Run("a slot is half migrated to a new node", func(t *testing.T) {
		if testing.Short() {
			t.Skip("waits some seconds for the cluster to settle")
		}
		c.BeginMigration(c.Slot(tags[0]), c.AddNode()).Move(groups[0][:30]...)
		check(t, func(int) {})
		equal(t, "deleted", s.deletePrefix("k:"), int64(len(keys)))
	})
}

func TestDeletePrefixWhileTheClusterChanges(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, NodeTimeout: noFailover})
	flags := c.Flags("--max-batch-keys=10") // It limits a page too.
	servers := []server{serve(t, flags...), serve(t, flags...)}
	// Keys move in both directions: to a node that is finished, and to one that is not.
	tags := []string{c.KeyOn(c.Primaries()[0], "a"), c.KeyOn(c.Primaries()[1], "b")}
	groups := [][]string{numbered("k:{"+tags[0]+"}", 60), numbered("k:{"+tags[1]+"}", 60)}
	keys, others := slices.Concat(numbered("k:", 100), groups[0], groups[1]), numbered("other:", 20)
	s.fill(others...)
	otherThan := func(tag string) *testcluster.Node {
		owner := c.Owner(tag)
		return slices.DeleteFunc(c.Primaries(), func(n *testcluster.Node) bool { return n == owner })[0]
	}
	// check makes a change after the second page, and another when half of the keys are gone.
	check := func(t *testing.T, change func(step int)) {
		s.fill(keys...)
		deleted, step := 0, 0
		for page, request := 0, (&cachev1.DeletePrefixRequest{Prefix: []byte("k:")}); page == 0 || len(request.Cursor) > 0; page++ {
			if step == 0 && page == 2 || step == 1 && deleted > len(keys)/2 {
				change(step)
				step++
			}
			server := servers[page%len(servers)]
			response := must(server.DeletePrefix(server.ctx(), request))(t)
			deleted, request.Cursor = deleted+int(response.Deleted), response.Cursor
		}
		equal(t, "changes", step, 2)
		equal(t, "deleted", deleted, len(keys))
		equal(t, "values", s.mget(slices.Concat(others, keys)...), slices.Concat(others, slices.Repeat([]string{missing}, len(keys))))
	}

	t.Run("slots migrate key by key", func(t *testing.T) {
		check(t, func(int) {
			for _, tag := range tags {
				c.MigrateSlots(otherThan(tag), c.Slot(tag))
			}
		})
	})
	t.Run("slots stay half migrated", func(t *testing.T) {
		var migrations []*testcluster.Migration
		check(t, func(step int) {
			for i, tag := range tags {
				if step == 0 {
					migrations = append(migrations, c.BeginMigration(c.Slot(tag), otherThan(tag)))
				}
				migrations[i].Move(groups[i][20*step:][:20]...)
			}
		})
		for _, migration := range migrations {
			migration.Finish()
		}
	})
	t.Run("primaries fail over", func(t *testing.T) {
		if testing.Short() {
			t.Skip("waits some seconds for the cluster to settle")
		}
		check(t, func(step int) { c.Failover(c.Replica(c.Owner(tags[step]))) })
	})
}

func TestScanNamesWhatStopsIt(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	source, target := c.Primaries()[0], c.Primaries()[1]
	key := c.KeyOn(source, "key")
	// lastError returns the error of the first page that fails.
	lastError := func() error {
		for request := new(cachev1.ScanRequest); ; {
			response, err := s.Scan(withDefaultTimeout(t), request)
			if request.Cursor = response.GetCursor(); len(request.Cursor) == 0 {
				return err
			}
		}
	}
	source.Do("CLUSTER", "SETSLOT", "7", "MIGRATING", target.ID)
	testcluster.Eventually(t, "SLOT_UNSTABLE", func() bool { return reason(lastError()) == "SLOT_UNSTABLE" })
	source.Do("CLUSTER", "SETSLOT", "7", "STABLE")

	// A node in this state refuses commands on keys, but would answer SCAN.
	source.Do("CONFIG", "SET", "cluster-require-full-coverage", "yes")
	source.Do("CLUSTER", "DELSLOTS", "7")
	testcluster.Eventually(t, "the node to stop serving", func() bool { return !source.Serving() })
	tagged := &cachev1.ScanRequest{Prefix: []byte("{" + key + "}")}
	testcluster.Eventually(t, "CLUSTER_DOWN", func() bool { return reason(failure(s.Scan(withDefaultTimeout(t), tagged))) == "CLUSTER_DOWN" })
	source.Do("CLUSTER", "ADDSLOTS", "7")
	c.Settle()

	target.Kill()
	testcluster.Eventually(t, "NODE_UNREACHABLE", func() bool {
		err := lastError()
		return reason(err) == "NODE_UNREACHABLE" && strings.Contains(fmt.Sprint(err), target.Addr)
	})
}

func TestScanPagesAreBounded(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	large := numbered(strings.Repeat("large", 4000), 220)
	for _, key := range large {
		node.Do("SET", key, "")
	}
	page := must(s.Scan(s.ctx(), new(cachev1.ScanRequest)))(t)
	atMost(t, "the size of a page", page.SizeVT(), 4<<20)
	sameKeys(t, "long keys", s.scan("large"), large)
}

func TestScanOfARarePrefixAmongAMillionKeys(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	node, s := standalone(t)
	node.Do("DEBUG", "POPULATE", "1000000")
	s.fill("rare:1", "rare:2")
	node.Do("CONFIG", "RESETSTAT")
	var keys []string
	pages := 0
	for request := (&cachev1.ScanRequest{Prefix: []byte("rare:")}); pages == 0 || len(request.Cursor) > 0; pages++ {
		response := must(s.Scan(within(t, 2*time.Second), request))(t)
		for _, key := range response.Keys {
			keys = append(keys, string(key))
		}
		request.Cursor = response.Cursor
	}
	sameKeys(t, "the scan", slices.Sorted(slices.Values(keys)), []string{"rare:1", "rare:2"})
	t.Logf("%d pages; %s", pages, node.Info("cmdstat_scan"))
	atMost(t, "keys that one SCAN looks at", 1_000_000/node.Calls("scan"), 2500)
}

func TestReleaseLease(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	first := s.lease("k")
	equal(t, "its lease on another key", s.release("other", first), false)
	equal(t, "another lease", s.release("k", []byte("other")), false)

	var second *cachev1.GetOrLeaseResponse
	wait := later(func() (err error) {
		second, err = s.GetOrLease(s.ctx(), &cachev1.GetOrLeaseRequest{Key: []byte("k")})
		return err
	})
	equal(t, "its own lease", s.release("k", first), true)
	equal(t, "the waiter takes over", wait() == nil && len(second.Lease) > 0, true)
	equal(t, "a lease that has ended", s.release("k", first), false)
	equal(t, "the new lease stands", s.fillWith(second.Lease, "k", string(second.Lease)), true)
	equal(t, "a lease that was filled", s.release("k", second.Lease), false)
	equal(t, "the value stands", s.get("k"), string(second.Lease))
	equal(t, "the metric", s.Metric("slotgate_leases_total", "event=released"), 1)
	wantError(t, failure(s.ReleaseLease(s.ctx(), &cachev1.ReleaseLeaseRequest{Key: []byte("k")})), "BAD_REQUEST", "lease")
}
