package discovery

import (
	"log/slog"
	"maps"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A changeLogger logs the changes of the topology, at most once a second.
type changeLogger struct {
	log         *slog.Logger
	logged      *topology.Topology
	lastChange  time.Time
	lastFailure time.Time
}

func (l *changeLogger) logFirst(report *topology.Report, sentinel *cluster.Sentinel) {
	l.logged = report.Topology
	switch {
	case sentinel != nil:
		l.log.Info("the sentinels named the primary, which is served as one shard", "name", sentinel.Primary, "node", report.From.String())
	case report.Standalone:
		l.log.Info("the seed is not in cluster mode, so it is served as one shard", "node", report.From.String())
	default:
		l.log.Info("the topology is loaded", "shards", len(report.Shards))
	}
}

func (l *changeLogger) logFailure(err error) {
	if time.Since(l.lastFailure) >= 10*time.Second {
		l.lastFailure = time.Now()
		l.log.Warn("no topology can be read; retrying", "cause", err.Error())
	}
}

// An ownerChange is the old and the new primary of some slots. Either may be the
// zero Addr.
type ownerChange struct{ from, to topology.Addr }

// logChanges logs how current differs from the topology that was last logged.
func (l *changeLogger) logChanges(current *topology.Topology) {
	if current == l.logged || time.Since(l.lastChange) < time.Second {
		return
	}
	moved := map[ownerChange]int{}
	for slot := range topology.Slot(topology.NumSlots) {
		if change := (ownerChange{l.logged.Primary(slot), current.Primary(slot)}); change.from != change.to {
			moved[change]++
		}
	}
	for _, change := range slices.SortedFunc(maps.Keys(moved), func(a, b ownerChange) int { return a.from.Compare(b.from) }) {
		promoted := slices.ContainsFunc(l.logged.Shards, func(s topology.Shard) bool {
			return s.Primary == change.from && slices.Contains(s.Replicas, change.to)
		})
		log, from, to := l.log.With("slots", moved[change]), change.from.String(), change.to.String()
		switch {
		case change.to == topology.Addr{}:
			log.Warn("slots lost their primary", "from", from)
		case change.from == topology.Addr{}:
			log.Info("slots got a primary", "to", to)
		case promoted:
			log.Warn("a failover: a replica took over", "from", from, "to", to)
		default:
			log.Info("slots moved", "from", from, "to", to)
		}
	}
	l.logged, l.lastChange = current, time.Now()
}
