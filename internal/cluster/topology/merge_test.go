package topology

import (
	"strings"
	"testing"
	"time"
)

func node(name rune) Addr { return Addr{string(name), 1} }

// reportFrom returns a report in which the ith letter of owners holds slot i.
func reportFrom(from rune, epoch uint64, owners string) *Report {
	r := &Report{From: node(from), IDs: map[Addr]string{}, Epoch: epoch, Healthy: true}
	d := new(Builder)
	for slot, owner := range owners {
		if owner != '-' {
			d.Assign(Range{Slot(slot), Slot(slot)}, Shard{Primary: node(owner)})
			r.IDs[node(owner)] = string(owner)
		}
	}
	r.Topology = d.Build()
	return r
}

func TestWhichReportsAreApplied(t *testing.T) {
	cutOff := reportFrom('c', 9, "ccc")
	cutOff.Healthy = false
	for name, tc := range map[string]struct {
		report *Report
		down   string
		want   string // "" if the report is ignored
	}{
		"an empty one never":                       {reportFrom('a', 9, "---"), "abc", ""},
		"a stale one never":                        {reportFrom('a', 4, "aaa"), "abc", ""},
		"a newer one from anyone":                  {reportFrom('c', 6, "dbc"), "", "dbc"},
		"a primary that gives up its slot":         {reportFrom('a', 5, "bbc"), "", "bbc"},
		"a primary that claims a slot":             {reportFrom('b', 5, "bbc"), "", "bbc"},
		"not a third node, against a live primary": {reportFrom('c', 5, "bbc"), "", "abc"},
		"a third node, about a dead primary":       {reportFrom('c', 5, "dbc"), "a", "dbc"},
		"no hole where the primary answers":        {reportFrom('c', 6, "-bc"), "", "abc"},
		"a hole where it does not":                 {reportFrom('c', 6, "-bc"), "a", "-bc"},
	} {
		var m Merger
		up := func(addr Addr) bool { return addr.Host != "" && !strings.Contains(tc.down, addr.Host) }
		ours := m.Merge(new(Topology), reportFrom('a', 5, "abc"), up, time.Now()).Topology
		got := m.Merge(ours, tc.report, up, time.Now()).Topology
		if (got == nil) != (tc.want == "") || got != nil && !got.Equal(reportFrom('a', 0, tc.want).Topology) {
			t.Errorf("%s: want %q", name, tc.want)
		}
	}

	var m Merger
	none := func(Addr) bool { return false }
	m.Merge(new(Topology), reportFrom('a', 5, "abc"), none, time.Now())
	if m.Merge(new(Topology), cutOff, none, time.Now()); m.epoch != 5 {
		t.Errorf("a node that is cut off raised the epoch to %d", m.epoch)
	}
}

func TestAClusterThatWentBackInTimeIsAcceptedInTheEnd(t *testing.T) {
	var m Merger
	start, none := time.Now(), func(Addr) bool { return false }
	ours := m.Merge(new(Topology), reportFrom('a', 5, "ab"), none, start).Topology
	if m.Merge(ours, reportFrom('a', 2, "ba"), none, start).Topology != nil {
		t.Error("accepted at once")
	}
	if m.Merge(ours, reportFrom('a', 2, "ba"), none, start.Add(StaleGrace)).Topology == nil {
		t.Error("never accepted")
	}
}

func TestSameCluster(t *testing.T) {
	ours, standalone := reportFrom('a', 5, "abc"), StandaloneReport(Shard{Primary: node('a')})
	for name, tc := range map[string]struct {
		a, b *Report
		want bool
	}{
		"one node in common":             {ours, reportFrom('x', 9, "xyc"), true},
		"another cluster":                {ours, reportFrom('x', 9, "xyz"), false},
		"another cluster at our address": {ours, reportFrom('a', 1, "xyz"), false},
		"a node without slots":           {ours, reportFrom('a', 5, "---"), false},
		"a standalone node":              {ours, standalone, false},
		"one standalone address":         {standalone, StandaloneReport(Shard{Primary: node('a')}), true},
		"two standalone addresses":       {standalone, StandaloneReport(Shard{Primary: node('b')}), false},
	} {
		if tc.a.SameCluster(tc.b) != tc.want || tc.b.SameCluster(tc.a) != tc.want {
			t.Errorf("%s: want %t", name, tc.want)
		}
	}
}
