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

	"google.golang.org/grpc"

	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var (
	seed     = flag.Uint64("seed", 1, "selects the faults and the calls; 0 takes a random seed")
	duration = flag.Duration("duration", 0, "how long to run; every fault happens at least once")
	only     = flag.String("faults", "", "inject only the faults whose names contain this text")
)

const (
	maxReplicaLag = time.Second
	// lagMargin is how far a replica can exceed maxReplicaLag before a server
	// notices: it reports whole seconds, and is asked twice a second.
	lagMargin = 1500 * time.Millisecond
)

// maxAges holds each server's near-cache maximum age. The short one is within a
// round, so that its bound is tested. The long one outlasts a round, so that
// expiry cannot hide a missed invalidation.
var maxAges = []time.Duration{time.Second, time.Minute}

// A harness holds the cluster, the servers and the totals of all rounds.
type harness struct {
	t         *testing.T
	random    *rand.Rand
	cluster   *testcluster.Cluster
	servers   []*servertest.Server
	streams   []grpc.ClientConnInterface // a Multiplex stream to each server
	libraries []*client.Client           // a client of each, with a local cache
	tags      []string                   // the hash tags of all keys
	// readOnlyTags holds, for each server, the tags whose registers only the
	// other server writes. A server's own writes clear its near cache and keep
	// its reads off the replicas, which would hide bugs in both.
	readOnlyTags [2][]string

	outcomes, faults  map[string]int
	slowestVisibility time.Duration
}

// TestChaos calls two servers while it injects one fault after another into
// their cluster, and checks the history of each round.
func TestChaos(t *testing.T) {
	if testing.Short() {
		t.Skip("injects every fault, which takes about a minute")
	}
	if *seed == 0 {
		*seed = rand.Uint64()
	}
	t.Logf("seed %d, on %s", *seed, testcluster.CurrentEngine(t))
	selected := selectFaults(t)
	h := newHarness(t)
	began := time.Now()
	var remaining []fault
	for number := 0; !t.Failed() && (number < len(selected) || time.Since(began) < *duration); number++ {
		if len(remaining) == 0 {
			remaining = slices.Clone(selected)
			h.random.Shuffle(len(remaining), func(i, j int) { remaining[i], remaining[j] = remaining[j], remaining[i] })
		}
		h.runRound(number, remaining[0])
		remaining = remaining[1:]
	}

	t.Logf("ran for %v", time.Since(began).Round(time.Second))
	t.Logf("rounds: %s", formatCounts(h.faults))
	t.Logf("calls: %s", formatCounts(h.outcomes))
	t.Logf("between faults, another server's write was visible within %v", h.slowestVisibility.Round(100*time.Microsecond))

	// Without these cases, a run would not have tested the promises about them.
	if *only == "" && h.outcomes["OUTCOME_UNKNOWN"] == 0 {
		t.Error("no write lost its reply")
	}
	for _, action := range []string{"whole scans", "whole prefix deletions", "whole lease releases", "whole fetches", "large values", "miscounted replies"} {
		if *only == "" && h.outcomes[action] == 0 {
			t.Errorf("there were no %s", action)
		}
	}
	for i, server := range h.servers {
		if server.Metric("slotgate_near_cache_hits_total") == 0 {
			t.Errorf("server %d never answered from its near cache", i)
		}
		if h.libraries[i].LocalCacheStats().Hits == 0 {
			t.Errorf("the client of server %d never answered from its local cache", i)
		}
	}
}

// selectFaults returns the faults that match -faults and that the engine supports.
func selectFaults(t *testing.T) []fault {
	selected := slices.DeleteFunc(slices.Clone(faults), func(f fault) bool {
		return !strings.Contains(f.name, *only) || f.supportedBy != nil && !f.supportedBy(testcluster.CurrentEngine(t))
	})
	if len(selected) == 0 {
		t.Fatalf("on this engine, no fault has %q in its name", *only)
	}
	return selected
}

func newHarness(t *testing.T) *harness {
	// Build first: the compiler could take the CPU from running nodes.
	servertest.Binary(t)
	h := &harness{t: t, random: rand.New(rand.NewPCG(*seed, 0)), outcomes: map[string]int{}, faults: map[string]int{}}
	h.cluster = testcluster.Start(t, testcluster.Options{
		Replicas: 1,
		Proxied:  true,
		// An unplanned failover would lose writes with no Crash in the history.
		Args: []string{"--cluster-replica-no-failover", "yes"},
	})
	for _, primary := range h.cluster.Primaries() {
		tags := h.cluster.KeysOn(primary, "tag", len(h.readOnlyTags)+1)
		h.tags = append(h.tags, tags...)
		for server := range h.readOnlyTags {
			h.readOnlyTags[server] = append(h.readOnlyTags[server], tags[server])
		}
	}
	h.writePermanentKeys()
	for _, maxAge := range maxAges {
		server := servertest.Start(t, servertest.Options{Args: h.cluster.Flags(
			"--near-cache", "16MiB",
			"--near-cache-max-age", maxAge.String(),
			"--max-replica-lag", maxReplicaLag.String(),
		)})
		h.servers, h.streams = append(h.servers, server), append(h.streams, openStream(t, server.Conn))
		h.libraries = append(h.libraries, openLibrary(t, server.Addr))
	}
	return h
}

// formatCounts formats a total and its parts.
func formatCounts(counts map[string]int) string {
	total, parts := 0, []string{}
	for _, name := range slices.Sorted(maps.Keys(counts)) {
		total += counts[name]
		parts = append(parts, fmt.Sprintf("%s %d", name, counts[name]))
	}
	return fmt.Sprintf("%d (%s)", total, strings.Join(parts, ", "))
}
