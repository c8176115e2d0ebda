package e2e

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// readUntilReplica makes eventual reads of key until node has answered one.
func (s server) readUntilReplica(node *testcluster.Node, key string) {
	s.t.Helper()
	reads := func() float64 { return s.Metric("slotgate_replica_reads_total", "node="+node.Addr) }
	before := reads()
	testcluster.Eventually(s.t, "a read of "+node.Addr, func() bool {
		for range 10 {
			equal(s.t, "an eventual read", s.read(key, eventual), key)
		}
		return reads() > before
	})
}

func TestASlowNodeDoesNotSlowEventualReads(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine, and checks a time limit")
	}
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, NodeTimeout: noFailover})
	replicated(t, c, "k")
	replica := c.Replica(c.Primaries()[0])
	for _, slow := range c.Nodes() {
		s, r := traced(t, c, "grpc")
		s.readUntilReplica(replica, "k")

		// So slow that a read which waited for it cannot be mistaken for noise.
		const delay = 800 * time.Millisecond
		slow.Proxy.Delay(delay)
		const reads = 300
		for i := range reads {
			start := time.Now()
			must(s.Get(inTrace(s.ctx(), i+1), &cachev1.GetRequest{Key: []byte("k"), Consistency: eventual}))(t)
			if took := time.Since(start); took >= delay {
				t.Errorf("read %d waited for the slow node: %v", i, took)
			}
		}
		slow.Proxy.Delay(0)
		atMost(t, "hedges", s.Metric("slotgate_hedges_total"), 32+s.Metric("slotgate_calls_total")/20)
		s.Terminate()

		hedged := false
		for i := range reads {
			hedged = hedged || slices.Equal(r.hops(t, i+1, "slotgate.hop.reason"), []string{"GET first", "GET hedge"})
		}
		equal(t, "a hedge has a span", hedged, true)
	}
}

func TestAReadIsNotResentWithoutEndToTwoSlowNodes(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, NodeTimeout: noFailover},
		"--max-value-size=100") // It must not apply to INFO, by which replicas are chosen.
	replicated(t, c, "k")
	s.readUntilReplica(c.Replica(c.Primaries()[0]), "k")
	gets := func() int { return c.Nodes()[0].Calls("get") + c.Nodes()[1].Calls("get") }
	before := gets()
	for _, node := range c.Nodes() {
		node.Proxy.Delay(750 * time.Millisecond)
	}
	equal(t, "the value", s.read("k", eventual), "k")
	// The read and one retry, each hedged; two more if a busy machine made a node suspect.
	atMost(t, "GETs", gets()-before, 6)
}

func TestAMissOnAReplicaIsConfirmedByThePrimary(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, Replicas: 1, NodeTimeout: noFailover})
	primary := c.Primaries()[0]
	replica, keys := c.Replica(primary), c.KeysOn(primary, "k", 3)
	migrating, staying, absent := keys[0], keys[1], keys[2]
	replicated(t, c, migrating)
	c.BeginMigration(c.Slot(migrating), c.Primaries()[1]).Move(migrating)
	replicated(t, c, staying)
	s.readUntilReplica(replica, migrating)

	gets := replica.Calls("get")
	for range 50 {
		s.get(staying)
	}
	equal(t, "strong reads of the replica", replica.Calls("get")-gets, 0)

	// A server that has never read a replica finds it too.
	cold := serve(t, c.Flags()...)
	primary.Kill()
	for _, s := range []server{s, cold} {
		for range 20 {
			equal(t, "without a primary", []string{s.read(staying, eventual), s.read(absent, eventual)}, []string{staying, missing})
		}
	}
}

func TestADisconnectedReplicaGetsNoReads(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: noFailover}, "--max-replica-lag=0s")
	primary := c.Primaries()[0]
	replica := c.Replica(primary)
	replicated(t, c, "k")
	s.readUntilReplica(replica, "k")

	replica.Do("CONFIG", "SET", "masteruser", "nobody", "masterauth", "wrong")
	primary.Do("CLIENT", "KILL", "TYPE", "replica")
	testcluster.Eventually(t, "the replica to get no more reads", func() bool {
		gets := replica.Calls("get")
		for range 60 {
			s.read("k", eventual)
		}
		return replica.Calls("get") == gets
	})

	replica.Do("CONFIG", "SET", "masteruser", "", "masterauth", "")
	s.readUntilReplica(replica, "k")
	st := s.multiplex()
	st.send(0, &cachev1.Call{Request: &cachev1.Call_Mget{Mget: &cachev1.MGetRequest{Keys: raw("k", "none"), Consistency: eventual}}})
	got := fmt.Sprint(st.replies(1)[0].GetMget().GetItems())
	equal(t, "found on a stream", strings.Count(got, "found"), 1)
}

func TestADemotedPrimaryGetsEventualReads(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for a failover")
	}
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: noFailover})
	replicated(t, c, "k")
	primary := c.Primaries()[0]
	replica := c.Replica(primary)
	s := serve(t, c.Flags("--zone=a", "--refresh-interval=1s")...) // With a zone, primaries are probed too.
	s.readUntilReplica(replica, "k")
	c.Failover(replica)
	s.readUntilReplica(primary, "k")
}

func TestAGroupedReadOfAReplicaGivesThePrimarysResults(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: noFailover})
	primary := c.Primaries()[0]
	primary.Do("RPUSH", "{t}list", "x")
	replicated(t, c, "{t}k")
	replica, s := c.Replica(primary), serve(t, c.Flags()...)
	testcluster.Eventually(t, "an MGET on the replica", func() bool {
		request := &cachev1.MGetRequest{Keys: raw("{t}k", "{t}absent", "{t}list"), Consistency: eventual, AllowPartial: true}
		var got []string
		for _, item := range must(s.MGet(s.ctx(), request))(t).Items {
			got = append(got, fmt.Sprint(shown(item.Found, item.Value), " ", item.Error != nil))
		}
		equal(t, "values and errors", got, []string{"{t}k false", missing + " false", missing + " true"})
		return replica.Calls("mget") > 0
	})
}
