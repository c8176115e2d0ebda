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
)

const (
	// surveyInterval is the least time between surveys, however many look.
	surveyInterval = 1500 * time.Millisecond
	// surveyPatience is how long a request waits for the survey that it began,
	// so that a single look sees migrations, and a frozen node holds up no page.
	surveyPatience = 100 * time.Millisecond
	surveyMaxAge   = 10 * time.Second
)

// A survey is what the primaries said of their migrations.
type survey struct {
	at         time.Time
	migrations []cluster.Migration // in the order of their slots
	refusal    error               // why a node would not say
}

// A migrationWatch asks the primaries for their migrations, which nothing else
// reveals when there is no traffic. It asks only while someone is looking.
type migrationWatch struct {
	cluster *cluster.Cluster
	wanted  chan chan struct{} // takes a channel to close after the next survey
	latest  atomic.Pointer[survey]
}

func (w *migrationWatch) run(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case done := <-w.wanted:
			w.latest.Store(surveyPrimaries(ctx, w.cluster.View()))
			close(done)
			backoff.Sleep(ctx, surveyInterval)
		}
	}
}

// look returns the latest survey, after starting one if it is time to.
func (w *migrationWatch) look() survey {
	done := make(chan struct{})
	select {
	case w.wanted <- done:
		select {
		case <-done:
		case <-time.After(surveyPatience):
		}
	default:
	}
	if s := w.latest.Load(); s != nil && time.Since(s.at) < surveyMaxAge {
		return *s
	}
	return survey{}
}

func surveyPrimaries(ctx context.Context, view *cluster.View) *survey {
	answers, errs := make([][]cluster.Migration, len(view.Members)), make([]error, len(view.Members))
	var queries sync.WaitGroup
	for i, members := range view.Members {
		if members.Primary.LaneState(cluster.Main) == cluster.Up {
			queries.Go(func() { answers[i], errs[i] = members.Primary.Migrations(ctx) })
		}
	}
	queries.Wait()

	// Both ends report a migration. The target knows best what it is called.
	s := &survey{at: time.Now(), migrations: slices.Concat(answers...)}
	slices.SortStableFunc(s.migrations, func(a, b cluster.Migration) int {
		return cmp.Or(cmp.Compare(a.Slot, b.Slot), strings.Compare(view.Role(a.To), view.Role(b.To)))
	})
	s.migrations = slices.CompactFunc(s.migrations, func(a, b cluster.Migration) bool { return a.Slot == b.Slot })
	for i, m := range s.migrations {
		if owner := view.Primary(m.Slot); owner != m.To {
			s.migrations[i].From = cmp.Or(owner, m.From)
		}
	}
	// A lone store that knows no CLUSTER NODES has nowhere to migrate to.
	if i := slices.IndexFunc(errs, cluster.IsRefused); i >= 0 && len(view.Members) > 1 {
		s.refusal = errs[i]
	}
	return s
}
