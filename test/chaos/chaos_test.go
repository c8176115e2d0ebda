package chaos

import (
	"flag"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var (
	seed     = flag.Uint64("seed", 1, "chooses the faults and the calls; 0 takes a random seed")
	duration = flag.Duration("duration", 0, "how long to go on; every fault happens at least once")
)

const (
	maxReplicaLag = time.Second
	// lagGrain is how far a replica can pass that limit unnoticed: it reports
	// whole seconds, and is asked twice a second.
	lagGrain = 1500 * time.Millisecond
)

// maxAges holds each server's near-cache maximum age. The short one is within a
// round, so that its bound is tested. The long one outlasts a round, so that
// expiry cannot hide a missed invalidation.
var maxAges = []time.Duration{time.Second, time.Minute}

// A rig is what lasts from round to round.
type rig struct {
	t       *testing.T
	random  *rand.Rand
	cluster *testcluster.Cluster
	servers []*servertest.Server
	tags    []string // the hash tags of all keys
	// onlyRead holds, for each server, the tags whose registers it leaves to the
	// other to write. A server's own writes would clear its near cache and keep
	// it off the replicas, and so hide the faults of both.
	onlyRead [2][]string

	outcomes, faults map[string]int
	slowestShown     time.Duration
}

// TestChaos calls two servers while faults strike their cluster, round after
// round, and checks the history of each round.
func TestChaos(t *testing.T) {
	if *seed == 0 {
		*seed = rand.Uint64()
	}
	t.Logf("seed %d", *seed)
	g := newRig(t)
	began := time.Now()
	var deck []fault
	for number := 0; !t.Failed() && (number < len(faults) || time.Since(began) < *duration); number++ {
		if len(deck) == 0 {
			deck = slices.Clone(faults)
			g.random.Shuffle(len(deck), func(i, j int) { deck[i], deck[j] = deck[j], deck[i] })
		}
		g.play(number, deck[0])
		deck = deck[1:]
	}

	t.Logf("ran for %v", time.Since(began).Round(time.Second))
	t.Logf("rounds: %s", tally(g.faults))
	t.Logf("calls: %s", tally(g.outcomes))
	t.Logf("between faults, another server's write showed within %v", g.slowestShown.Round(100*time.Microsecond))

	// A run that met neither would prove little.
	if g.outcomes["OUTCOME_UNKNOWN"] == 0 {
		t.Error("no write lost its reply")
	}
	for i, server := range g.servers {
		if server.Metric("slotgate_near_cache_hits_total") == 0 {
			t.Errorf("server %d never answered from its near cache", i)
		}
	}
}

func newRig(t *testing.T) *rig {
	// Built first: a compiler beside the nodes could starve them.
	servertest.Binary(t)
	g := &rig{t: t, random: rand.New(rand.NewPCG(*seed, 0)), outcomes: map[string]int{}, faults: map[string]int{}}
	g.cluster = testcluster.Start(t, testcluster.Options{
		Replicas: 1,
		Proxied:  true,
		// A failover that no fault asked for would lose writes off the record.
		Args: []string{"--cluster-replica-no-failover", "yes"},
	})
	for _, primary := range g.cluster.Primaries() {
		tags := g.cluster.KeysOn(primary, "tag", len(g.onlyRead)+1)
		g.tags = append(g.tags, tags...)
		for server := range g.onlyRead {
			g.onlyRead[server] = append(g.onlyRead[server], tags[server])
		}
	}
	for _, maxAge := range maxAges {
		g.servers = append(g.servers, servertest.Start(t, servertest.Options{Args: g.cluster.Flags(
			"--near-cache", "16MiB",
			"--near-cache-max-age", maxAge.String(),
			"--max-replica-lag", maxReplicaLag.String(),
		)}))
	}
	return g
}

// tally prints a total and its parts.
func tally(counts map[string]int) string {
	total, parts := 0, []string{}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		total += counts[name]
		parts = append(parts, fmt.Sprintf("%s %d", name, counts[name]))
	}
	return fmt.Sprintf("%d (%s)", total, strings.Join(parts, ", "))
}
