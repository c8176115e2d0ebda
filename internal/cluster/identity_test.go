package cluster

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

func hostAddr(host string) topology.Addr { return topology.Addr{Host: host, Port: 1} }

// slotsOf returns a reply to CLUSTER SLOTS with a primary for each letter, which is its host and its ID.
func slotsOf(primaries string) resp.Value {
	reply := resp.Value{Kind: resp.List}
	for i, name := range primaries {
		slot, text := resp.Value{Kind: resp.Integer, Int: int64(i)}, resp.Value{Kind: resp.String, Bytes: []byte{byte(name)}}
		node := resp.Value{Kind: resp.List, Elems: []resp.Value{text, {Kind: resp.Integer, Int: 1}, text}}
		reply.Elems = append(reply.Elems, resp.Value{Kind: resp.List, Elems: []resp.Value{slot, slot, node}})
	}
	return reply
}

func reportWith(t *testing.T, primaries string) *topology.Report {
	report, err := parseReport(hello{}, slotsOf(primaries), resp.Value{}, hostAddr("from"))
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestCheckNode(t *testing.T) {
	errorReply := func(text string) resp.Value { return resp.Value{Kind: resp.Error, Bytes: []byte(text)} }
	clustered, standalone := reportWith(t, "abc"), topology.StandaloneReport(topology.Shard{Primary: hostAddr("a")})
	inCluster, primary, replica := hello{mode: clusterMode}, hello{mode: "standalone"}, hello{mode: "standalone", replica: true}
	disabled := errorReply("ERR This instance has cluster support disabled")
	for name, tc := range map[string]struct {
		ours  *topology.Report
		node  hello
		slots resp.Value
		kind  ConnKind
		want  string
	}{
		"one of ours":                            {clustered, inCluster, slotsOf("abc"), ReadConn, ""},
		"one of ours after failovers":            {clustered, inCluster, slotsOf("xyc"), ReadConn, ""},
		"a node that does not give its mode":     {clustered, hello{}, slotsOf("abc"), ReadConn, ""},
		"another cluster":                        {clustered, inCluster, slotsOf("xyz"), ReplicaConn, "stranger.*another cluster"},
		"an empty node":                          {clustered, inCluster, slotsOf(""), ReadConn, "stranger.*no slots"},
		"a standalone node":                      {clustered, primary, disabled, ReadConn, "stranger.*not in cluster mode"},
		"a sentinel":                             {clustered, hello{mode: sentinelMode}, errorReply("ERR unknown command"), ReadConn, "stranger"},
		"a node that cannot say yet":             {clustered, inCluster, errorReply("LOADING wait"), ReadConn, "LOADING"},
		"a node that will not say":               {clustered, inCluster, errorReply("NOPERM no"), ReadConn, "refused.*cluster|slots"},
		"a standalone primary":                   {standalone, primary, disabled, WriteConn, ""},
		"a standalone primary that is loading":   {standalone, primary, errorReply("LOADING wait"), WriteConn, ""},
		"a replica, for strong reads":            {standalone, replica, disabled, ReadConn, "it is a replica"},
		"a replica, for tracked reads":           {standalone, replica, disabled, TrackingConn, "it is a replica"},
		"a replica, for replica reads":           {standalone, replica, disabled, ReplicaConn, ""},
		"a cluster in place of a standalone one": {standalone, inCluster, slotsOf("a"), ReadConn, "stranger"},
	} {
		err := checkNode(tc.ours, tc.node, tc.slots, hostAddr("a"), tc.kind)
		for part := range strings.SplitSeq(tc.want, ".*") {
			if (err == nil) != (tc.want == "") || !strings.Contains(fmt.Sprint(err), part) {
				t.Errorf("%s: got %v, want %q", name, err, tc.want)
			}
		}
	}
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
				a := seedAnswer{seed: hostAddr(seed), resolved: hostAddr(seed), report: reportWith(t, primaries)}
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
