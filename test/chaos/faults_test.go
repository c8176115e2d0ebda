package chaos

import (
	"math/rand/v2"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A fault is one way to disturb the cluster. Its inject function also repairs
// the cluster before it returns.
type fault struct {
	name             string
	inject           func(*round)
	losesReplies     bool // a write may end as OUTCOME_UNKNOWN even with the long timeout
	losesWrites      bool // a failover may undo acknowledged writes
	combinesWithCuts bool // in half of its rounds, connections are cut as well
	faultFree        bool
	supportedBy      func(testcluster.Engine) bool // every engine if nil
}

var faults = []fault{
	{name: "no fault", inject: (*round).awaitCalls, faultFree: true},
	{name: "resharding", inject: (*round).reshard, combinesWithCuts: true},
	{name: "atomic resharding", inject: (*round).reshardAtomically, combinesWithCuts: true, supportedBy: testcluster.Engine.HasAtomicMigration},
	{name: "manual failover", inject: (*round).failOver, combinesWithCuts: true},
	{name: "stall", inject: (*round).stall, combinesWithCuts: true},
	{name: "detached replica", inject: (*round).detachReplica},
	{name: "cuts", inject: (*round).cut, losesReplies: true},
	{name: "silence", inject: (*round).silence, losesReplies: true},
	{name: "large values, a slow link and miscounted replies", inject: (*round).miscountOnSlowLink},
	{name: "killed primary", inject: (*round).killPrimary, losesReplies: true, losesWrites: true, combinesWithCuts: true},
	{name: "frozen primary", inject: (*round).freezePrimary, losesReplies: true, losesWrites: true},
	{name: "isolated primary", inject: (*round).isolatePrimary, losesWrites: true},
	{name: "reused address", inject: (*round).reuseAddress, losesReplies: true, losesWrites: true},
}

// busyPrimary picks a primary that has traffic.
func (r *round) busyPrimary() *testcluster.Node { return r.cluster.Owner(pick(r.random, r.tags)) }

// forThreeSlots calls move for three of the slots that have traffic, each with
// a primary that does not own it.
func (r *round) forThreeSlots(move func(tag string, to *testcluster.Node)) {
	for _, i := range r.random.Perm(len(r.tags))[:3] {
		owner := r.cluster.Owner(r.tags[i])
		others := slices.DeleteFunc(r.cluster.Primaries(), func(n *testcluster.Node) bool { return n == owner })
		move(r.tags[i], pick(r.random, others))
	}
}

// reshard moves slots key by key, and pauses at each step.
func (r *round) reshard() {
	r.forThreeSlots(func(tag string, to *testcluster.Node) {
		migration := r.cluster.BeginMigration(r.cluster.Slot(tag), to)
		for _, key := range append([]string{permanentKey(tag, 0)}, r.keysOf(tag)...) {
			sleepAbout(r.random, 50*time.Millisecond)
			migration.Move(key)
		}
		sleepAbout(r.random, 50*time.Millisecond)
		migration.Finish()
	})
}

func (r *round) reshardAtomically() {
	r.forThreeSlots(func(tag string, to *testcluster.Node) {
		slot := r.cluster.Slot(tag)
		migration := r.cluster.BeginAtomicMigration(to, slot, slot)
		sleepAbout(r.random, 100*time.Millisecond)
		migration.Finish()
	})
}

func (r *round) failOver() { r.cluster.Failover(r.cluster.Replica(r.busyPrimary())) }

// stall freezes a primary past the node timeout, with no failover.
func (r *round) stall() {
	primary := r.busyPrimary()
	primary.Freeze()
	sleepAbout(r.random, 1250*time.Millisecond)
	primary.Thaw()
}

// detachReplica leaves a replica answering from old data, past the bound on
// staleness. Its primary is made slow, so that servers prefer the replica.
func (r *round) detachReplica() {
	primary := r.cluster.Owner(pick(r.random, r.readOnlyTags[0]))
	reattach := detach(r.cluster.Replica(primary))
	primary.Proxy.Delay(30 * time.Millisecond)
	time.Sleep(slices.Min(r.history.MaxStaleness) + time.Second)
	primary.Proxy.Delay(0)
	reattach()
}

// detach stops replication, by giving the replica a wrong password.
func detach(replica *testcluster.Node) (reattach func()) {
	replica.Do("CONFIG", "SET", "masterauth", "wrong")
	replica.Do("CLIENT", "KILL", "TYPE", "master")
	return func() { replica.Do("CONFIG", "SET", "masterauth", "") }
}

func (r *round) cut() {
	for range 5 {
		loseReplies(r.random, r.busyPrimary().Proxy)
	}
}

// loseReplies lets commands run, drops their replies, cuts the connections, and pauses.
func loseReplies(random *rand.Rand, proxy *testcluster.Proxy) {
	proxy.Swallow()
	sleepAbout(random, 20*time.Millisecond)
	proxy.Cut()
	sleepAbout(random, 100*time.Millisecond)
}

// silence lasts long enough for the servers to replace their connections.
func (r *round) silence() {
	proxy := r.busyPrimary().Proxy
	proxy.Silence()
	sleepAbout(r.random, 1500*time.Millisecond)
	proxy.Cut()
}
