package chaos

import (
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func (r *round) killPrimary() {
	primary := r.busyPrimary()
	r.replacePrimary(primary, primary.Kill)
	primary.Restart()
}

func (r *round) freezePrimary() {
	primary := r.busyPrimary()
	r.replacePrimary(primary, primary.Freeze)
	primary.Restart()
}

// isolatePrimary cuts a primary off from the other nodes, but not from the
// servers. It accepts writes until its node timeout, and these are lost. Then
// it answers CLUSTERDOWN, and still claims the slots that its replica has taken.
func (r *round) isolatePrimary() {
	primary := r.busyPrimary()
	bus := r.cluster.Bus()
	r.replacePrimary(primary, func() {
		bus.Isolate(primary)
		testcluster.Eventually(r.t, "the isolated primary to stop serving", func() bool { return !primary.Serving() })
	})
	bus.Heal()
}

// reuseAddress kills a primary, and gives its address to the primary of another
// cluster. That one owns every slot and has the same keys, with other values.
func (r *round) reuseAddress() {
	stranger := testcluster.Start(r.t, testcluster.Options{Primaries: 1}).Primaries()[0]
	defer stranger.Kill()
	for _, tag := range r.tags {
		for _, key := range r.keysOf(tag) {
			stranger.Do("SET", key, "-1")
		}
	}
	keyAccesses := func() int {
		return stranger.InfoInt("keyspace_hits") + stranger.InfoInt("keyspace_misses") + stranger.InfoInt("rdb_changes_since_last_save")
	}
	accesses, connections := keyAccesses(), stranger.InfoInt("total_connections_received")

	primary := r.busyPrimary()
	r.replacePrimary(primary, func() {
		primary.Proxy.Retarget(stranger.Addr)
		primary.Kill()
		testcluster.Eventually(r.t, "a server to reach the other cluster", func() bool {
			return stranger.InfoInt("total_connections_received") > connections
		})
	})
	if n := keyAccesses() - accesses; n > 0 {
		r.errorf("the other cluster's keys were read or written %d times", n)
	}
	primary.Proxy.Retarget(primary.Addr)
	primary.Proxy.Cut()
	primary.Restart()
}

// replacePrimary calls stop while the replica of primary is behind, so that
// acknowledged writes really are lost, and then lets the replica take over.
// Once stop has returned, primary must run no more commands on keys.
func (r *round) replacePrimary(primary *testcluster.Node, stop func()) {
	replica := r.cluster.Replica(primary)
	var crash Crash
	for _, tag := range r.tags {
		if r.cluster.Owner(tag) == primary {
			crash.Keys = append(crash.Keys, r.keysOf(tag)...)
		}
	}

	crash.Replicated = r.now()
	r.awaitReplica(primary)
	reattach := detach(replica)
	sleepAbout(r.random, 50*time.Millisecond)
	stop()
	crash.Died = r.now()
	r.mu.Lock()
	r.history.Crashes = append(r.history.Crashes, crash)
	r.mu.Unlock()

	replica.Do("CONFIG", "SET", "cluster-replica-no-failover", "no")
	replica.AwaitPromotion()
	replica.Do("CONFIG", "SET", "cluster-replica-no-failover", "yes")
	reattach()
	// The servers must find the new primary before the old one is back.
	for server := range r.servers {
		r.longTimeoutCaller(server).get(Get, crash.Keys[0])
	}
	r.awaitCalls()
}

// awaitReplica waits until the replica has every write that primary has now.
func (r *round) awaitReplica(primary *testcluster.Node) {
	replica, offset := r.cluster.Replica(primary), primary.InfoInt("master_repl_offset")
	testcluster.Eventually(r.t, "a replica to catch up", func() bool { return replica.InfoInt("slave_repl_offset") >= offset })
}
