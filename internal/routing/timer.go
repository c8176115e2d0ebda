package routing

import (
	"context"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// A waiter is what a flight sleeps on. Its timer is left running from call to
// call: to wake early now and then is cheaper than to set it for each.
type waiter struct {
	inbox *cluster.Inbox
	timer *time.Timer
	due   time.Time // when timer goes off; zero if it has
}

func newWaiter() waiter { return waiter{inbox: cluster.NewInbox()} }

// wait returns the time, once the inbox is ready and no later than alarm. If
// ctx ends first, it returns its error too.
func (w *waiter) wait(ctx context.Context, alarm time.Time) (now time.Time, err error) {
	switch {
	case w.timer == nil:
		w.due, w.timer = alarm, time.AfterFunc(time.Until(alarm), w.inbox.Wake)
	case w.due.IsZero() || alarm.Before(w.due):
		w.due = alarm
		w.timer.Reset(time.Until(alarm))
	}
	select {
	case <-w.inbox.Ready:
	case <-ctx.Done():
		err = ctx.Err()
	}
	if now = time.Now(); !now.Before(w.due) {
		w.due = time.Time{}
	}
	return now, err
}
