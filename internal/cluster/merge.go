package cluster

import (
	"slices"
	"time"
)

// staleGrace is how long stale reports are ignored while no other comes. Past
// it, the cluster itself has gone back in time, as after a restore.
const staleGrace = 10 * time.Second

// A judge decides how far to believe each report. It does no I/O.
type judge struct {
	epoch      uint64
	ids        map[string]bool // of the nodes in the last report believed
	staleSince time.Time
}

// A verdict is what follows from a report.
type verdict struct {
	topology *Topology // nil if the report is ignored
	// disputed are the nodes that the report and the topology name for slots
	// on which they differ. Only they can settle it.
	disputed []Addr
}

// weigh merges report into ours. up tells whether a node answers.
func (j *judge) weigh(ours *Topology, report *Report, up func(Addr) bool, now time.Time) verdict {
	if len(report.Shards) == 0 {
		return verdict{}
	}
	if j.foreign(report) {
		// A rebuilt cluster replaces ours; a seed that joined another does not.
		outsider := !slices.ContainsFunc(ours.Shards, func(s Shard) bool { return s.Primary == report.From })
		if outsider && slices.ContainsFunc(ours.Shards, func(s Shard) bool { return up(s.Primary) }) {
			return verdict{}
		}
		j.epoch = 0
	}
	if report.epoch < j.epoch {
		if j.staleSince.IsZero() {
			j.staleSince = now
		}
		if now.Sub(j.staleSince) < staleGrace {
			return verdict{}
		}
		j.epoch = 0
	}
	// A node that is cut off can raise its own epoch, by calling elections.
	newer := report.healthy && report.epoch > j.epoch
	if newer {
		j.epoch = report.epoch
	}
	j.staleSince, j.ids = time.Time{}, map[string]bool{}
	for _, id := range report.IDs {
		j.ids[id] = true
	}
	return merge(ours, report, newer, up)
}

func (j *judge) foreign(report *Report) bool {
	for _, id := range report.IDs {
		if j.ids[id] {
			return false
		}
	}
	return len(j.ids) > 0
}

// merge takes the report's word, except where a bystander, who may lag behind,
// would take slots from a primary that answers and can speak for itself.
func merge(ours *Topology, report *Report, newer bool, up func(Addr) bool) verdict {
	d := report.edit()
	disputed := map[Addr]bool{}
	for slot := range Slot(NumSlots) {
		held, claimed := ours.Primary(slot), report.Primary(slot)
		uncovered := claimed == Addr{}
		if held == claimed || held == report.From || claimed == report.From || newer && !uncovered || !up(held) {
			continue
		}
		d.assign(Range{slot, slot}, ours.Shards[ours.Owner(slot)])
		disputed[held] = true
		if !uncovered {
			disputed[claimed] = true
		}
	}
	v := verdict{topology: d.finish()}
	for addr := range disputed {
		v.disputed = append(v.disputed, addr)
	}
	return v
}
