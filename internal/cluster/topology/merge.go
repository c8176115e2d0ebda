package topology

import (
	"maps"
	"slices"
	"time"
)

// StaleGrace is how long reports with an old epoch are ignored while no newer
// one arrives. After that the epoch itself must have gone back, as after a restore.
const StaleGrace = 10 * time.Second

// A Merger combines the reports of one cluster's nodes, which may lag behind
// each other. The zero value has seen no report.
type Merger struct {
	epoch      uint64
	staleSince time.Time
}

// A MergeResult is the outcome of merging one report.
type MergeResult struct {
	Topology *Topology // nil if the report is ignored
	// Disputed are the old and the new owners of the slots for which the report
	// was not applied. They should be asked next.
	Disputed []Addr
}

// Merge merges report into current. up tells whether a node answers.
func (m *Merger) Merge(current *Topology, report *Report, up func(Addr) bool, now time.Time) MergeResult {
	if len(report.Shards) == 0 {
		return MergeResult{}
	}
	if report.Epoch < m.epoch {
		if m.staleSince.IsZero() {
			m.staleSince = now
		}
		if now.Sub(m.staleSince) < StaleGrace {
			return MergeResult{}
		}
		m.epoch = 0
	}
	// A node that is cut off can raise its own epoch by calling elections.
	newer := report.Healthy && report.Epoch > m.epoch
	if newer {
		m.epoch = report.Epoch
	}
	m.staleSince = time.Time{}
	return merge(current, report, newer, up)
}

// merge applies the report, with one exception. Unless its epoch is newer, a slot
// is taken from a reachable primary only if the report comes from the old or the
// new owner. The views of other nodes may be stale.
func merge(current *Topology, report *Report, newer bool, up func(Addr) bool) MergeResult {
	b := report.Edit()
	disputed := map[Addr]bool{}
	for slot := range Slot(NumSlots) {
		owner, claimed := current.Primary(slot), report.Primary(slot)
		uncovered := claimed == Addr{}
		if owner == claimed || owner == report.From || claimed == report.From || newer && !uncovered || !up(owner) {
			continue
		}
		b.Assign(Range{slot, slot}, current.Shards[current.Owner(slot)])
		disputed[owner] = true
		if !uncovered {
			disputed[claimed] = true
		}
	}
	return MergeResult{Topology: b.Build(), Disputed: slices.Collect(maps.Keys(disputed))}
}
