package routing

import (
	"context"
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// A wakeTimer blocks an executor until its inbox is ready or timed work is due.
// The timer keeps running from one call to the next: an occasional early wake-up
// costs less than resetting it for each call.
type wakeTimer struct {
	// nextWake is no later than the next deadline, hedge, slow-hop check or end of a backoff.
	nextWake time.Time

	timer   *time.Timer
	firesAt time.Time // zero if timer has fired
}

// wakeBy sets nextWake to t, if t is earlier.
func (w *wakeTimer) wakeBy(t time.Time) {
	if t.Before(w.nextWake) {
		w.nextWake = t
	}
}

func (w *wakeTimer) isDue(now time.Time) bool { return !now.Before(w.nextWake) }

// wait returns the time, once inbox is ready and no later than nextWake. If ctx
// ends first, it also returns ctx's error. inbox must be the same in every call.
func (w *wakeTimer) wait(ctx context.Context, inbox *cluster.Inbox) (now time.Time, err error) {
	switch {
	case w.timer == nil:
		w.firesAt, w.timer = w.nextWake, time.AfterFunc(time.Until(w.nextWake), inbox.Wake)
	case w.firesAt.IsZero() || w.nextWake.Before(w.firesAt):
		w.firesAt = w.nextWake
		w.timer.Reset(time.Until(w.nextWake))
	}
	select {
	case <-inbox.Ready:
	case <-ctx.Done():
		if err = context.Cause(ctx); !errors.Is(err, ErrCanceled) {
			err = ctx.Err()
		}
	}
	if now = time.Now(); !now.Before(w.firesAt) {
		w.firesAt = time.Time{}
	}
	return now, err
}
