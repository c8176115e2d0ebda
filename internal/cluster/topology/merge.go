package topology

import (
	"slices"
	"time"
)

// staleGrace is how long stale reports are ignored while no other comes. Past
// it, the cluster itself has gone back in time, as after a restore.
const staleGrace = 10 * time.Second

// A Merger decides how far to believe each report. It does no I/O.
type Merger struct {
	epoch      uint64
	ids        map[string]bool // of the nodes in the last report believed
	staleSince time.Time
}

// A MergeResult is what follows from a report.
type MergeResult struct {
	Topology *Topology // nil if the report is ignored
	// Disputed are the nodes that the report and the topology name for slots
	// on which they differ. Only they can settle it.
	Disputed []Addr
}

// Merge merges report into ours. up tells whether a node answers.
func (j *Merger) Merge(ours *Topology, report *Report, up func(Addr) bool, now time.Time) MergeResult {
	if len(report.Shards) == 0 {
		return MergeResult{}
	}
	if j.isOtherCluster(report) {
		// A rebuilt cluster replaces ours; a seed that joined another does not.
		outsider := !slices.ContainsFunc(ours.Shards, func(s Shard) bool { return s.Primary == report.From })
		if outsider && slices.ContainsFunc(ours.Shards, func(s Shard) bool { return up(s.Primary) }) {
			return MergeResult{}
		}
		j.epoch = 0
	}
	if report.Epoch < j.epoch {
		if j.staleSince.IsZero() {
			j.staleSince = now
		}
		if now.Sub(j.staleSince) < staleGrace {
			return MergeResult{}
		}
		j.epoch = 0
	}
	// A node that is cut off can raise its own epoch, by calling elections.
	newer := report.Healthy && report.Epoch > j.epoch
	if newer {
		j.epoch = report.Epoch
	}
	j.staleSince, j.ids = time.Time{}, map[string]bool{}
	for _, id := range report.IDs {
		j.ids[id] = true
	}
	return merge(ours, report, newer, up)
}

func (j *Merger) isOtherCluster(report *Report) bool {
	for _, id := range report.IDs {
		if j.ids[id] {
			return false
		}
	}
	return len(j.ids) > 0
}

// merge takes the report's word, except where a bystander, who may lag behind,
// would take slots from a primary that answers and can speak for itself.
func merge(ours *Topology, report *Report, newer bool, up func(Addr) bool) MergeResult {
	d := report.Edit()
	disputed := map[Addr]bool{}
	for slot := range Slot(NumSlots) {
		held, claimed := ours.Primary(slot), report.Primary(slot)
		uncovered := claimed == Addr{}
		if held == claimed || held == report.From || claimed == report.From || newer && !uncovered || !up(held) {
			continue
		}
		d.Assign(Range{slot, slot}, ours.Shards[ours.Owner(slot)])
		disputed[held] = true
		if !uncovered {
			disputed[claimed] = true
		}
	}
	v := MergeResult{Topology: d.Build()}
	for addr := range disputed {
		v.Disputed = append(v.Disputed, addr)
	}
	return v
}
