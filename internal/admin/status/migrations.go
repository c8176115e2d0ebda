package status

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/diagnose"
)

const (
	// roundInterval is the least time between rounds, however many pages are open.
	roundInterval = 1500 * time.Millisecond
	// roundWait is how long a request waits for the round that it started:
	// long enough for a single request to see migrations, and short if a node is frozen.
	roundWait   = 100 * time.Millisecond
	roundMaxAge = 10 * time.Second
)

// A round is what the primaries said of their migrations.
type round struct {
	at         time.Time
	migrations []diagnose.MigratingSlot // in the order of their slots
	refusal    error                    // of a node that does not allow the query
}

// A migrationWatch asks the primaries for their migrations, which nothing else
// reveals when there is no traffic. It asks only while the page is requested.
type migrationWatch struct {
	cluster *cluster.Cluster
	wanted  chan chan struct{} // takes a channel to close after the next round
	latest  atomic.Pointer[round]
}

func (w *migrationWatch) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case done := <-w.wanted:
			w.latest.Store(askPrimaries(ctx, w.cluster.View()))
			close(done)
			backoff.Sleep(ctx, roundInterval)
		}
	}
}

// get returns the latest round, after starting one if that is due.
func (w *migrationWatch) get() round {
	done := make(chan struct{})
	select {
	case w.wanted <- done:
		select {
		case <-done:
		case <-time.After(roundWait):
		}
	default:
	}
	if s := w.latest.Load(); s != nil && time.Since(s.at) < roundMaxAge {
		return *s
	}
	return round{}
}

func askPrimaries(ctx context.Context, view *cluster.View) *round {
	answers, errs := make([][]diagnose.MigratingSlot, len(view.Members)), make([]error, len(view.Members))
	var queries sync.WaitGroup
	for i, members := range view.Members {
		if members.Primary.ConnState(cluster.ReadConn) == cluster.Up {
			queries.Go(func() { answers[i], errs[i] = diagnose.MigratingSlots(ctx, members.Primary) })
		}
	}
	queries.Wait()

	// Both ends report a migration. The target's report has its own address right.
	s := &round{at: time.Now(), migrations: slices.Concat(answers...)}
	slices.SortStableFunc(s.migrations, func(a, b diagnose.MigratingSlot) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), strings.Compare(view.Role(a.To), view.Role(b.To)))
	})
	s.migrations = slices.CompactFunc(s.migrations, func(a, b diagnose.MigratingSlot) bool { return a.Slot == b.Slot })
	for i, m := range s.migrations {
		if owner := view.Primary(m.Slot); owner != m.To {
			s.migrations[i].From = cmp.Or(owner, m.From)
		}
	}
	// With one shard nothing can migrate, so a refusal hides nothing.
	if i := slices.IndexFunc(errs, cluster.IsRefused); i >= 0 && len(view.Members) > 1 {
		s.refusal = errs[i]
	}
	return s
}
