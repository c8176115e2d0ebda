package status

import (
	"cmp"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/dustin/go-humanize"
	"github.com/dustin/go-humanize/english"
)

// A Level says how bad something is.
type Level string

// The levels.
const (
	OK       Level = "ok"
	Warning  Level = "warning"
	Critical Level = "critical"
)

// A Verdict is the one thing that an operator should know first.
type Verdict struct {
	Level  Level  `json:"level"`
	Text   string `json:"text"`
	Detail string `json:"detail"`
}

const (
	slowMillis = 100
	// A refusal counts against a node for as long as it shows in the current figures.
	refusalMemory = (currentSamples + 1) * sampleInterval
	// An outage counts for longer, or a node that stalls now and then would
	// mostly look healthy.
	outageMemory = 30 * time.Second
)

// verdict returns the worst finding, and prefers a cause to its symptoms: while a
// primary is dead, the healthy ones answer CLUSTERDOWN.
func (r *Report) verdict() Verdict {
	return cmp.Or(
		r.ownWarning(Critical), r.noTopology(), r.wrongPrimary(), r.unreachablePrimaries(), r.uncoveredSlots(), r.refusingNode(), r.slowNode(),
		r.unknownCallers(), r.strangerNode(), r.unreachableOthers(), r.staleTopology(), r.seedConflict(),
		r.recoveredNode(), r.failingCalls(), r.ownWarning(Warning), r.lostReplica(), r.healthy(),
	)
}

func (r *Report) ownWarning(level Level) Verdict {
	if i := slices.IndexFunc(r.Warnings, func(w Verdict) bool { return w.Level == level }); i >= 0 {
		return r.Warnings[i]
	}
	return Verdict{}
}

func (r *Report) noTopology() Verdict {
	if len(r.Shards) > 0 {
		return Verdict{}
	}
	return Verdict{Critical, "No topology is loaded", r.TopologyError}
}

func (r *Report) wrongPrimary() Verdict {
	for _, shard := range r.Shards {
		if n := shard.Primary; n.AnsweredBy != "" {
			text := fmt.Sprintf("A %s answers at %s, the address of a primary: %s unreachable", n.AnsweredBy, n.Addr, slotsAre(shard.Slots.Count))
			return Verdict{Critical, text, n.lastErrorText()}
		}
	}
	return Verdict{}
}

func (r *Report) strangerNode() Verdict {
	for _, n := range r.nodes() {
		if n.AnsweredBy != "" {
			return Verdict{Warning, fmt.Sprintf("A %s answers at %s, but every primary is reachable", n.AnsweredBy, n.Addr), n.lastErrorText()}
		}
	}
	return Verdict{}
}

func (r *Report) seedConflict() Verdict {
	if r.SeedConflict == "" {
		return Verdict{}
	}
	return Verdict{Warning, "The seeds lead to different clusters", r.SeedConflict}
}

func (r *Report) unreachablePrimaries() Verdict {
	var failed []Node
	slots := 0
	for _, shard := range r.Shards {
		if shard.Primary.Unreachable {
			failed, slots = append(failed, shard.Primary), slots+shard.Slots.Count
		}
	}
	if failed == nil {
		return Verdict{}
	}
	return Verdict{Critical, fmt.Sprintf("%s: %s unreachable", notAnswering(failed), slotsAre(slots)), failed[0].lastErrorText()}
}

func (r *Report) uncoveredSlots() Verdict {
	if r.Uncovered.Count == 0 {
		return Verdict{}
	}
	return Verdict{Critical, slotsAre(r.Uncovered.Count) + " without a primary", "Calls for their keys fail until a node is given them."}
}

func (r *Report) refusingNode() Verdict {
	for _, n := range r.nodes() {
		switch e := n.LastError; {
		case e == nil || e.Code == "" || r.At.Sub(e.At) > refusalMemory:
		case e.Code != "CLUSTERDOWN":
			return Verdict{Critical, fmt.Sprintf("Node %s refuses commands", n.Addr), e.Text}
		case r.At.Sub(e.At) < sampleInterval: // Calls retry it, so it recurs while the cluster is down.
			return Verdict{Critical, "The cluster says that it is down", fmt.Sprintf("Node %s answers: %s", n.Addr, e.Text)}
		}
	}
	return Verdict{}
}

func (r *Report) slowNode() Verdict {
	nodes := r.nodes()
	slices.SortStableFunc(nodes, func(a, b Node) int { return cmp.Compare(b.LatencyMillis, a.LatencyMillis) })
	if len(nodes) == 0 || nodes[0].LatencyMillis < slowMillis {
		return Verdict{}
	}
	n := nodes[0]
	return Verdict{
		Warning, fmt.Sprintf("Node %s is slow: it takes %.0f ms to answer", n.Addr, n.LatencyMillis),
		"slotgate doctor looks for the cause, such as a stalling disk or a slow command.",
	}
}

func (r *Report) unreachableOthers() Verdict {
	failed := slices.DeleteFunc(r.nodes(), func(n Node) bool { return !n.Unreachable })
	if len(failed) == 0 {
		return Verdict{}
	}
	return Verdict{Warning, notAnswering(failed) + ", but every primary does", failed[0].lastErrorText()}
}

func (r *Report) staleTopology() Verdict {
	if r.TopologyError == "" {
		return Verdict{}
	}
	return Verdict{Warning, "The topology cannot be refreshed", r.TopologyError}
}

func (r *Report) recoveredNode() Verdict {
	for _, n := range r.nodes() {
		if e := n.LastError; e != nil && e.Code == "" && r.At.Sub(e.At) < outageMemory {
			return Verdict{Warning, fmt.Sprintf("Node %s had trouble a moment ago", n.Addr), e.Text}
		}
	}
	return Verdict{}
}

func (r *Report) unknownCallers() Verdict {
	for _, e := range r.Traffic.Errors {
		if e.Reason == "UNAUTHENTICATED" && e.PerSecond > r.Traffic.Current.CallsPerSecond/2 {
			return Verdict{Critical, "Most calls are UNAUTHENTICATED", "The callers file lacks their tokens or certificates, or they send none."}
		}
	}
	return Verdict{}
}

// faults are the reasons and codes that callers do not cause.
var faults = []string{
	"OVERLOADED", "NODE_UNREACHABLE", "CLUSTER_DOWN", "SLOT_UNSTABLE", "OUTCOME_UNKNOWN",
	"CLUSTER_FULL", "CLUSTER_REFUSED", "DeadlineExceeded", "Internal",
}

func (r *Report) failingCalls() Verdict {
	for _, e := range r.Traffic.Errors {
		if e.PerSecond > 0 && slices.Contains(faults, e.Reason) {
			return Verdict{
				Warning, "Calls have just failed with " + e.Reason,
				fmt.Sprintf("%.1f a second. Every node that is in use answers now.", e.PerSecond),
			}
		}
	}
	return Verdict{}
}

// lostReplica assumes that a cluster with no replicas at all is meant to have none.
func (r *Report) lostReplica() Verdict {
	alone := slices.IndexFunc(r.Shards, func(s Shard) bool { return len(s.Replicas) == 0 })
	if alone < 0 || !slices.ContainsFunc(r.Shards, func(s Shard) bool { return len(s.Replicas) > 0 }) {
		return Verdict{}
	}
	return Verdict{
		Warning, fmt.Sprintf("Node %s has no replica", r.Shards[alone].Primary.Addr),
		"Every slot is served, but nothing can take over if this primary fails.",
	}
}

func (r *Report) healthy() Verdict {
	v := Verdict{OK, "All 16,384 slots are served", fmt.Sprintf("%s, %s.",
		english.Plural(len(r.Shards), "shard", ""), english.Plural(len(r.nodes())-len(r.Targets), "node", ""))}
	if len(r.Migrations) > 0 {
		v.Detail += " " + slotsAre(len(r.Migrations)) + " migrating."
	}
	return v
}

func (r *Report) nodes() []Node {
	var nodes []Node
	for _, shard := range r.Shards {
		nodes = append(append(nodes, shard.Primary), shard.Replicas...)
	}
	return append(nodes, r.Targets...)
}

func (n Node) lastErrorText() string {
	if n.LastError == nil {
		return ""
	}
	return n.LastError.Text
}

func notAnswering(nodes []Node) string {
	if len(nodes) == 1 {
		return fmt.Sprintf("Node %s does not answer", nodes[0].Addr)
	}
	const maxNamed = 3
	var names []string
	for _, n := range nodes[:min(len(nodes), maxNamed)] {
		names = append(names, n.Addr)
	}
	if len(nodes) > maxNamed {
		names = append(names, fmt.Sprint(len(nodes)-maxNamed, " more"))
	}
	last := len(names) - 1
	return fmt.Sprintf("Nodes %s and %s do not answer", strings.Join(names[:last], ", "), names[last])
}

func slotsAre(count int) string {
	return humanize.Comma(int64(count)) + english.PluralWord(count, " slot is", " slots are")
}
