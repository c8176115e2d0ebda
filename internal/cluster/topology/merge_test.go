package topology

import (
	"strings"
	"testing"
	"time"
)

func node(name rune) Addr { return Addr{string(name), 1} }

// said returns a report in which the ith letter of owners holds slot i.
func said(from rune, epoch uint64, owners string) *Report {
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

func TestWhichReportsAreBelieved(t *testing.T) {
	cutOff := said('c', 9, "ccc")
	cutOff.Healthy = false
	for name, tc := range map[string]struct {
		report *Report
		down   string
		want   string // "" if the report is ignored
	}{
		"an empty one never":                          {said('a', 9, "---"), "abc", ""},
		"a stale one never":                           {said('a', 4, "aaa"), "abc", ""},
		"a newer one from anyone":                     {said('c', 6, "dbc"), "", "dbc"},
		"a primary that gives up its slot":            {said('a', 5, "bbc"), "", "bbc"},
		"a primary that claims a slot":                {said('b', 5, "bbc"), "", "bbc"},
		"not a bystander, against a live primary":     {said('c', 5, "bbc"), "", "abc"},
		"a bystander, about a dead primary":           {said('c', 5, "dbc"), "a", "dbc"},
		"no hole where the primary answers":           {said('c', 6, "-bc"), "", "abc"},
		"a hole where it does not":                    {said('c', 6, "-bc"), "a", "-bc"},
		"not a seed of another cluster":               {said('x', 9, "xyz"), "ab", ""},
		"another cluster, once ours is gone":          {said('x', 1, "xyz"), "abc", "xyz"},
		"another cluster at the address of a primary": {said('a', 1, "xyz"), "bc", "xyz"},
	} {
		var j Merger
		up := func(addr Addr) bool { return addr.Host != "" && !strings.Contains(tc.down, addr.Host) }
		ours := j.Merge(new(Topology), said('a', 5, "abc"), up, time.Now()).Topology
		got := j.Merge(ours, tc.report, up, time.Now()).Topology
		if (got == nil) != (tc.want == "") || got != nil && !got.Equal(said('a', 0, tc.want).Topology) {
			t.Errorf("%s: want %q", name, tc.want)
		}
	}

	var j Merger
	none := func(Addr) bool { return false }
	j.Merge(new(Topology), said('a', 5, "abc"), none, time.Now())
	if j.Merge(new(Topology), cutOff, none, time.Now()); j.epoch != 5 {
		t.Errorf("a node that is cut off raised the epoch to %d", j.epoch)
	}
}

func TestAClusterThatWentBackInTimeIsBelievedInTheEnd(t *testing.T) {
	var j Merger
	start, none := time.Now(), func(Addr) bool { return false }
	ours := j.Merge(new(Topology), said('a', 5, "ab"), none, start).Topology
	if j.Merge(ours, said('a', 2, "ba"), none, start).Topology != nil {
		t.Error("believed at once")
	}
	if j.Merge(ours, said('a', 2, "ba"), none, start.Add(staleGrace)).Topology == nil {
		t.Error("never believed")
	}
}
