package discovery

import (
	"errors"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

func hostAddr(host string) topology.Addr { return topology.Addr{Host: host, Port: 1} }

// reportWith returns a report with a primary for each letter, which is its host and its ID.
func reportWith(primaries string) *topology.Report {
	b, ids := new(topology.Builder), map[topology.Addr]string{}
	for i, name := range primaries {
		b.Assign(topology.Range{First: topology.Slot(i), Last: topology.Slot(i)}, topology.Shard{Primary: hostAddr(string(name))})
		ids[hostAddr(string(name))] = string(name)
	}
	return &topology.Report{Topology: b.Build(), IDs: ids}
}

func TestWhenAnotherClusterIsAdopted(t *testing.T) {
	const long = time.Hour
	for name, tc := range map[string]struct {
		evidence rebuildEvidence
		want     bool
	}{
		"never while one of ours answers":    {rebuildEvidence{mostSeeds: true, nameMoved: true}, false},
		"never for a minority of the seeds":  {rebuildEvidence{allGone: true, goneFor: long, allReplaced: true}, false},
		"not after a moment's outage":        {rebuildEvidence{allGone: true, goneFor: 3 * time.Second, mostSeeds: true}, false},
		"after a longer one":                 {rebuildEvidence{allGone: true, goneFor: adoptAfter, mostSeeds: true}, true},
		"a neighbour not as soon":            {rebuildEvidence{allGone: true, goneFor: adoptAfter, mostSeeds: true, neighbour: true}, false},
		"a neighbour in the end":             {rebuildEvidence{allGone: true, goneFor: long, mostSeeds: true, neighbour: true}, true},
		"at once if every node was replaced": {rebuildEvidence{allGone: true, allReplaced: true, mostSeeds: true}, true},
		"at once if a seed's name has moved": {rebuildEvidence{allGone: true, nameMoved: true}, true},
		"not if it has moved to a neighbour": {rebuildEvidence{allGone: true, nameMoved: true, neighbour: true}, false},
	} {
		if got := tc.evidence.showsRebuild(); got != tc.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

func TestTheChoiceAmongClustersIgnoresWhoAnswersFirst(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	for name, tc := range map[string]struct {
		primariesBySeed map[string]string // "" for a seed that fails
		want            string
	}{
		"most seeds":                     {map[string]string{"a": "a", "x": "xy", "y": "xy"}, "x"},
		"then the one that lists them":   {map[string]string{"a": "xyz", "b": "abc", "c": ""}, "a"},
		"then the one at the lowest one": {map[string]string{"a": "a", "x": "x"}, "a"},
	} {
		for range 10 {
			var poll seedPoll
			for seed, primaries := range tc.primariesBySeed {
				a := seedAnswer{seed: hostAddr(seed), resolved: hostAddr(seed), report: reportWith(primaries)}
				if primaries == "" {
					a.report, a.err = nil, errors.New("refused")
				}
				poll.answers = append(poll.answers, a)
			}
			random.Shuffle(len(poll.answers), func(i, j int) { poll.answers[i], poll.answers[j] = poll.answers[j], poll.answers[i] })
			if got := poll.sorted().clusters(nil)[0].report().Primary(0).Host; got != tc.want {
				t.Errorf("%s: chose the cluster of %s, want %s", name, got, tc.want)
			}
		}
	}
}

func TestWhichSentinelIsFollowed(t *testing.T) {
	says := func(primary string, epoch uint64) seedAnswer {
		report := topology.StandaloneReport(topology.Shard{Primary: hostAddr(primary)})
		report.Epoch = epoch
		return seedAnswer{report: report}
	}
	for name, tc := range map[string]struct {
		answers seedCluster
		want    string
	}{
		"the newest epoch, even alone": {seedCluster{says("a", 1), says("a", 1), says("b", 2)}, "b"},
		"then the majority":            {seedCluster{says("a", 1), says("b", 1), says("b", 1)}, "b"},
		"then the current primary":     {seedCluster{says("b", 1), says("a", 1)}, "a"},
	} {
		if got, _ := tc.answers.newestPrimary(hostAddr("a")); got.From.Host != tc.want {
			t.Errorf("%s: got %s, want %s", name, got.From, tc.want)
		}
	}

	s, now := sentinelSource{knownSentinels: knownSentinels{epoch: 5}}, time.Now()
	credible, doubtful := func() bool { return true }, func() bool { return false }
	if s.acceptEpoch(4, now, credible) || s.acceptEpoch(4, now.Add(time.Hour), doubtful) {
		t.Error("a sentinel that is cut off undid a failover")
	}
	if !s.acceptEpoch(0, now.Add(time.Hour), credible) || s.epoch != 0 {
		t.Error("new sentinels are never followed")
	}
}
