package diagnose

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Severity says how much a finding matters.
type Severity int

// The severities, worst first.
const (
	Problem   Severity = iota // calls fail now
	Warning                   // they may fail or be slow
	Unchecked                 // a check could not be made
)

func (s Severity) String() string { return [...]string{"problem", "warning", "unchecked"}[s] }

// A Finding is one thing that is wrong. Its texts may quote a node, unescaped.
type Finding struct {
	Severity Severity
	Check    string
	Nodes    []string
	Evidence string
	Remedy   string
}

// clusterChecks compare nodes.
var clusterChecks = []func(*Survey) []Finding{
	reachability, deadSeeds, otherClusters, demotedPrimary, sentinels,
	uncoveredSlots, disagreement, migrations, replication, unevenShards, fullCoverage,
}

// nodeChecks examine one node that was reached. Examine fills in Nodes.
var nodeChecks = []func(*Visit) []Finding{
	missingRights, clusterDown, persistence, delayedFsyncs, slowCommands, memory, clientMemory, clients, unchecked,
}

// Examine returns the findings, worst first.
func Examine(s *Survey) []Finding {
	var findings []Finding
	for _, check := range clusterChecks {
		findings = append(findings, check(s)...)
	}
	for _, check := range nodeChecks {
		for _, node := range reached(s) {
			for _, finding := range check(&node.Visit) {
				findings = append(findings, finding.on(node.Addr))
			}
		}
	}
	return merge(findings)
}

// Undiscovered returns the findings for the error of a survey in which no seed answered.
func Undiscovered(err error) []Finding {
	errs := []error{err}
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		errs = joined.Unwrap()
	}
	var findings []Finding
	for _, err := range errs {
		if failed, ok := errors.AsType[*discovery.SeedError](err); ok {
			findings = append(findings, failure(failed.Err).on(failed.Seed))
		} else {
			findings = append(findings, failure(err))
		}
	}
	slices.SortFunc(findings, func(a, b Finding) int { return slices.Compare(a.Nodes, b.Nodes) })
	return merge(findings)
}

func (f Finding) on(node topology.Addr) Finding {
	f.Nodes = []string{node.String()}
	return f
}

// merge makes one finding of those that differ only in their nodes, and sorts.
func merge(findings []Finding) []Finding {
	var merged []Finding
	for _, f := range findings {
		i := slices.IndexFunc(merged, func(g Finding) bool {
			return f.Check == g.Check && f.Evidence == g.Evidence && f.Remedy == g.Remedy
		})
		if i < 0 {
			merged = append(merged, f)
		} else {
			merged[i].Nodes = append(merged[i].Nodes, f.Nodes...)
		}
	}
	slices.SortStableFunc(merged, func(a, b Finding) int { return cmp.Compare(a.Severity, b.Severity) })
	return merged
}

func reached(s *Survey) []*Node {
	return slices.DeleteFunc(slices.Clone(s.Nodes), func(n *Node) bool { return !n.Reached() })
}

// slotList names slots in a sentence, and shortens a long list.
func slotList(ranges []topology.Range) string {
	const shown = 6
	count := Count(ranges)
	if count == 1 {
		return "slot " + ranges[0].String()
	}
	var names []string
	for _, r := range ranges[:min(len(ranges), shown)] {
		names = append(names, r.String())
	}
	if len(ranges) > shown {
		names = append(names, "…")
	}
	return fmt.Sprintf("%d slots (%s)", count, strings.Join(names, ", "))
}
