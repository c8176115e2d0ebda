package chaos

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A fault breaks something, and mends it before strike returns.
type fault struct {
	name          string
	strike        func(*round)
	losesReplies  bool // so even a patient write may end as OUTCOME_UNKNOWN
	mixesWithCuts bool
	calm          bool
}

var faults = []fault{
	{name: "calm", strike: (*round).awaitCalls, calm: true},
	{name: "resharding", strike: (*round).reshard, mixesWithCuts: true},
	{name: "manual failover", strike: (*round).failOver, mixesWithCuts: true},
	{name: "stall", strike: (*round).stall, mixesWithCuts: true},
	{name: "detached replica", strike: (*round).detachReplica},
	{name: "cuts", strike: (*round).cut, losesReplies: true},
	{name: "silence", strike: (*round).silence, losesReplies: true},
	{name: "killed primary", strike: func(r *round) { r.crash((*testcluster.Node).Kill) }, losesReplies: true, mixesWithCuts: true},
	{name: "frozen primary", strike: func(r *round) { r.crash((*testcluster.Node).Freeze) }, losesReplies: true},
}

// victim picks a primary that has traffic.
func (r *round) victim() *testcluster.Node { return r.cluster.Owner(pick(r.random, r.tags)) }

// reshard moves three of the busy slots, and lingers at each step.
func (r *round) reshard() {
	for _, i := range r.random.Perm(len(r.tags))[:3] {
		tag := r.tags[i]
		owner := r.cluster.Owner(tag)
		others := slices.DeleteFunc(r.cluster.Primaries(), func(n *testcluster.Node) bool { return n == owner })
		migration := r.cluster.BeginMigration(r.cluster.Slot(tag), pick(r.random, others))
		for _, key := range []string{r.register(tag), r.counter(tag)} {
			linger(r.random, 50*time.Millisecond)
			migration.Move(key)
		}
		linger(r.random, 50*time.Millisecond)
		migration.Finish()
	}
}

func (r *round) failOver() { r.cluster.Failover(r.cluster.Replica(r.victim())) }

// stall freezes a primary past the node timeout, and nothing replaces it.
func (r *round) stall() {
	primary := r.victim()
	primary.Freeze()
	linger(r.random, 1250*time.Millisecond)
	primary.Thaw()
}

// detachReplica leaves a replica answering from old data, past the bound on
// staleness. Its primary turns slow, which draws reads to it.
func (r *round) detachReplica() {
	primary := r.cluster.Owner(pick(r.random, r.onlyRead[0]))
	reattach := detach(r.cluster.Replica(primary))
	primary.Proxy.Delay(30 * time.Millisecond)
	time.Sleep(slices.Min(r.history.MaxStaleness) + time.Second)
	primary.Proxy.Delay(0)
	reattach()
}

// detach ends replication, by a password that the primary will not take.
func detach(replica *testcluster.Node) (reattach func()) {
	replica.Do("CONFIG", "SET", "masterauth", "wrong")
	replica.Do("CLIENT", "KILL", "TYPE", "master")
	return func() { replica.Do("CONFIG", "SET", "masterauth", "") }
}

func (r *round) cut() {
	for range 5 {
		loseReplies(r.random, r.victim().Proxy)
	}
}

// loseReplies lets commands run, cuts off their replies, and pauses.
func loseReplies(random *rand.Rand, proxy *testcluster.Proxy) {
	proxy.Swallow()
	linger(random, 20*time.Millisecond)
	proxy.Cut()
	linger(random, 100*time.Millisecond)
}

// silence lasts long enough for the servers to replace their connections.
func (r *round) silence() {
	proxy := r.victim().Proxy
	proxy.Silence()
	linger(r.random, 1500*time.Millisecond)
	proxy.Cut()
}

// awaitReplica waits until the replica has every write that primary has now.
func (r *round) awaitReplica(primary *testcluster.Node) {
	replica, offset := r.cluster.Replica(primary), primary.InfoInt("master_repl_offset")
	testcluster.Eventually(r.t, "a replica to catch up", func() bool { return replica.InfoInt("slave_repl_offset") >= offset })
}

// crash stops a primary for good while its replica is behind, so that
// acknowledged writes really are lost. The primary comes back as a replica.
func (r *round) crash(stop func(*testcluster.Node)) {
	primary := r.victim()
	replica := r.cluster.Replica(primary)
	var crash Crash
	for _, tag := range r.tags {
		if r.cluster.Owner(tag) == primary {
			crash.Keys = append(crash.Keys, r.register(tag), r.counter(tag))
		}
	}

	crash.Replicated = r.now()
	r.awaitReplica(primary)
	reattach := detach(replica)
	linger(r.random, 50*time.Millisecond)
	stop(primary)
	crash.Died = r.now()
	r.mu.Lock()
	r.history.Crashes = append(r.history.Crashes, crash)
	r.mu.Unlock()

	replica.Do("CONFIG", "SET", "cluster-replica-no-failover", "no")
	replica.AwaitPromotion()
	replica.Do("CONFIG", "SET", "cluster-replica-no-failover", "yes")
	reattach()
	// The servers must find the new primary while the old one is still down.
	r.awaitCalls()
	primary.Restart()
}
