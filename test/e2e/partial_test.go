package e2e

import (
	"context"
	"fmt"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// partialGet returns the value or the reason of each key.
func (s server) partialGet(ctx context.Context, keys ...string) (results []string) {
	s.t.Helper()
	for _, item := range must(s.MGet(ctx, &cachev1.MGetRequest{Keys: raw(keys...), AllowPartial: true}))(s.t).Items {
		if item.Error != nil {
			results = append(results, strings.TrimPrefix(item.Error.Reason.String(), "REASON_"))
		} else {
			results = append(results, shown(item.Found, item.Value))
		}
	}
	return results
}

// An outage takes the shard of a node away, and returns what brings it back.
type outage func(c *testcluster.Cluster, node *testcluster.Node, key string) (end func())

func TestABatchThatReportsByKeyDoesNotWaitForALongOutage(t *testing.T) {
	if testing.Short() {
		t.Skip("checks a time limit")
	}
	t.Parallel()
	for name, tc := range map[string]struct {
		begin  outage
		reason string
	}{
		"killed": {func(_ *testcluster.Cluster, n *testcluster.Node, _ string) func() { n.Kill(); return n.Restart }, "NODE_UNREACHABLE"},
		"frozen": {func(_ *testcluster.Cluster, n *testcluster.Node, _ string) func() { n.Freeze(); return n.Thaw }, "NODE_UNREACHABLE"},
		"CLUSTERDOWN": {func(c *testcluster.Cluster, n *testcluster.Node, key string) func() {
			// With full coverage required, a node that lacks any slot refuses all.
			other := fmt.Sprint(slices.DeleteFunc(c.Slots(n), func(slot int) bool { return slot == c.Slot(key) })[0])
			n.Do("CONFIG", "SET", "cluster-require-full-coverage", "yes")
			n.Do("CLUSTER", "DELSLOTS", other)
			return func() { n.Do("CLUSTER", "ADDSLOTS", other) }
		}, "CLUSTER_DOWN"},
		"uncovered": {func(c *testcluster.Cluster, n *testcluster.Node, key string) func() {
			slot := fmt.Sprint(c.Slot(key))
			n.Do("CLUSTER", "DELSLOTS", slot)
			for _, other := range c.Nodes() {
				_, _ = other.Try("CLUSTER", "DELSLOTS", slot) // It may have learned that already.
			}
			return func() { n.Do("CLUSTER", "ADDSLOTS", slot) }
		}, "CLUSTER_DOWN"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover, Args: []string{"--cluster-require-full-coverage", "no"}})
			node := c.Primaries()[0]
			lost, healthy := c.KeyOn(node, "k"), c.KeyOn(c.Primaries()[1], "k")
			s.fill(healthy)
			end := tc.begin(c, node, lost)

			// Only a call that does not wait can end before its deadline is near.
			endsEarly := func(what string, call func() bool) {
				testcluster.Eventually(t, what+" to end without waiting", func() bool {
					began := time.Now()
					return call() && time.Since(began) < 400*time.Millisecond
				})
			}
			endsEarly("MGet", func() bool {
				return slices.Equal(s.partialGet(withDefaultTimeout(t), lost, healthy), []string{tc.reason, healthy})
			})
			endsEarly("MSet", func() bool {
				failures := must(s.MSet(withDefaultTimeout(t), &cachev1.MSetRequest{Entries: entries(lost, healthy), AllowPartial: true}))(t).Failures
				return len(failures) == 1 && failures[0].Error.Reason.String() == "REASON_"+tc.reason
			})
			endsEarly("Delete", func() bool {
				return len(must(s.Delete(withDefaultTimeout(t), &cachev1.DeleteRequest{Keys: raw(lost), AllowPartial: true}))(t).Failures) == 1
			})
			endsEarly("Execute", func() bool {
				response := must(s.Execute(withDefaultTimeout(t), pipeline("GET "+lost, "STRLEN "+lost, "GET "+healthy)))(t)
				return string(response.Results[2].Value.GetData()) == healthy && response.Results[1].Error != nil
			})
			for _, method := range []string{"MGet", "MSet", "Delete", "Execute"} {
				if s.Metric("slotgate_failed_keys_total", "method="+method, "reason="+tc.reason) == 0 {
					t.Errorf("no failed key of %s was counted", method)
				}
			}
			s.awaitLog("keys of a call failed")

			// A call whose timeout is longer than the outage so far outlasts it.
			var patient []string
			wait := later(func() error { patient = s.partialGet(within(t, time.Hour), lost, healthy); return nil })
			testcluster.Eventually(t, "the call to wait", func() bool { return s.Metric("slotgate_inflight_calls") == 1 })
			end()
			equal(t, "error", wait(), nil)
			equal(t, "the patient call", patient[1], healthy)
			equal(t, "its key of the lost shard has a value or a miss", patient[0] == missing || patient[0] == lost, true)
			testcluster.Eventually(t, "the shard to be used again", func() bool { return s.partialGet(withDefaultTimeout(t), lost)[0] != tc.reason })
		})
	}
}

func TestALongRefusalKeepsItsReason(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Users: []string{"app on nopass ~* +@all"}})
	s := serve(t, "--seeds", node.Addr, "--cluster-user=app")
	node.Do("ACL", "SETUSER", "app", "off")
	node.Do("CLIENT", "KILL", "USER", "app")
	s.awaitState(node, "down")
	for began := time.Now(); time.Since(began) < 1500*time.Millisecond && !t.Failed(); { // Longer than the calls' timeout.
		equal(t, "results", s.partialGet(withDefaultTimeout(t), "k"), []string{"CLUSTER_REFUSED"})
	}
}

func TestAReplicaServesTheEventualKeysOfALongOutage(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: noFailover})
	primary := c.Primaries()[0]
	s.fill("k")
	testcluster.Eventually(t, "the replica to answer", func() bool { return s.read("k", eventual) == "k" && c.Replica(primary).Calls("get") > 0 })
	primary.Freeze()
	s.awaitState(primary, "down")
	response := must(s.MGet(withDefaultTimeout(t), &cachev1.MGetRequest{Keys: raw("k"), AllowPartial: true, Consistency: eventual}))(t)
	equal(t, "value", string(response.Items[0].Value), "k")
}

func TestEachFailedKeyNamesItsOwnSlot(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	keys := numbered("k", 50)
	owners := map[string]string{}
	for _, key := range keys {
		owners[key] = fmt.Sprintf("node %s, slot %d: ", c.Owner(key).Addr, c.Slot(key))
	}
	for _, node := range c.Nodes() {
		node.Kill()
	}
	for i, item := range must(s.MGet(withDefaultTimeout(t), &cachev1.MGetRequest{Keys: raw(keys...), AllowPartial: true}))(t).Items {
		if !strings.HasPrefix(item.Error.GetMessage(), owners[keys[i]]) {
			t.Errorf("got %q, want it to start with %q", item.Error.GetMessage(), owners[keys[i]])
		}
	}
	equal(t, "failed keys", s.Metric("slotgate_failed_keys_total", "method=MGet"), float64(len(keys)))
}

func TestMGetReportsTTLs(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover}, nearFlags...)
	node := c.Nodes()[0]
	s.fill("{t}lasting")
	node.Do("SET", "{t}expiring", "v", "EX", "1000")
	node.Do("HSET", "{t}hash", "f", "v")
	must(s.GetOrLease(s.ctx(), &cachev1.GetOrLeaseRequest{Key: []byte("{t}leased"), LeaseTtl: durationpb.New(time.Hour)}))(t)
	request := &cachev1.MGetRequest{Keys: raw("{t}lasting", "{t}expiring", "{t}missing", "{t}leased", "{t}hash"), AllowPartial: true}
	for _, request.Consistency = range []cachev1.Consistency{0, eventual, eventual} {
		for _, request.WithTtl = range []bool{true, false} {
			var got []string
			for _, item := range must(s.MGet(s.ctx(), request))(t).Items {
				left := item.Ttl.AsDuration()
				got = append(got, fmt.Sprint(item.Found, item.Ttl != nil, left > 900*time.Second && left <= 1000*time.Second, item.Error != nil))
			}
			expiring := fmt.Sprint(true, request.WithTtl, request.WithTtl, false)
			equal(t, "items", got, []string{"true false false false", expiring, "false false false false", "false false false false", "false false false true"})
		}
	}
}

func TestARetryPolicyKeepsTheReason(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	node.Kill()
	var trailer metadata.MD
	wantError(t, failure(s.Get(withDefaultTimeout(t), getting("k"), grpc.Trailer(&trailer))), "NODE_UNREACHABLE")
	equal(t, "pushback", trailer.Get("grpc-retry-pushback-ms"), []string{"-1"})

	policy, err := os.ReadFile("../../examples/service-config.json")
	equal(t, "reading the policy", err, nil)
	conn, err := grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithDefaultServiceConfig(string(policy)))
	equal(t, "connecting", err, nil)
	defer conn.Close()
	wantError(t, failure(cachev1.NewCacheServiceClient(conn).Get(withDefaultTimeout(t), getting("k"))), "NODE_UNREACHABLE")
	equal(t, "calls", s.Metric("slotgate_calls_total", "method=Get"), 2)
}
