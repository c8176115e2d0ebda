package cluster

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A changeLogger logs in plain words what happens to the topology, at a pace that a
// person can read.
type changeLogger struct {
	log      *slog.Logger
	told     *topology.Topology
	lastTold time.Time
	lastFail time.Time
}

func (j *changeLogger) begin(report *topology.Report) {
	j.told = report.Topology
	if report.Standalone {
		j.log.Info("the seed is not in cluster mode, so it is served as one shard", "node", report.From.String())
		return
	}
	j.log.Info("the topology is loaded", "shards", len(report.Shards))
}

func (j *changeLogger) fail(err error) {
	if time.Since(j.lastFail) >= 10*time.Second {
		j.lastFail = time.Now()
		j.log.Warn("no topology can be read; trying on", "cause", err.Error())
	}
}

// A ownerChange is slots passing from one primary to another. Either may be the
// zero Addr.
type ownerChange struct{ from, to topology.Addr }

// logChanges logs how topology differs from the last one told.
func (j *changeLogger) logChanges(current *topology.Topology) {
	if current == j.told || time.Since(j.lastTold) < time.Second {
		return
	}
	moved := map[ownerChange]int{}
	for slot := range topology.Slot(topology.NumSlots) {
		if h := (ownerChange{j.told.Primary(slot), current.Primary(slot)}); h.from != h.to {
			moved[h]++
		}
	}
	for _, h := range slices.SortedFunc(maps.Keys(moved), func(a, b ownerChange) int { return a.from.Compare(b.from) }) {
		promoted := slices.ContainsFunc(j.told.Shards, func(s topology.Shard) bool {
			return s.Primary == h.from && slices.Contains(s.Replicas, h.to)
		})
		switch {
		case h.to == topology.Addr{}:
			j.log.Warn("slots lost their primary", "slots", moved[h], "from", h.from.String())
		case h.from == topology.Addr{}:
			j.log.Info("slots got a primary", "slots", moved[h], "to", h.to.String())
		case promoted:
			j.log.Warn("a failover: a replica took over", "slots", moved[h], "from", h.from.String(), "to", h.to.String())
		default:
			j.log.Info("slots moved", "slots", moved[h], "from", h.from.String(), "to", h.to.String())
		}
	}
	j.told, j.lastTold = current, time.Now()
}
