package routing

import (
	"context"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

func TestWakeTimer(t *testing.T) {
	const never = time.Hour
	for name, tc := range map[string]struct{ wakeBy, reply, cancel, want time.Duration }{
		"wakes at nextWake":          {never, never, never, time.Minute},
		"or at an earlier wakeBy":    {time.Second, never, never, time.Second},
		"or when a batch comes back": {never, 2 * time.Second, never, 2 * time.Second},
		"or when the context ends":   {never, never, 3 * time.Second, 3 * time.Second},
	} {
		synctest.Test(t, func(t *testing.T) {
			start, inbox := time.Now(), cluster.NewInbox()
			ctx, cancel := context.WithTimeout(t.Context(), tc.cancel)
			defer cancel()
			defer time.AfterFunc(tc.reply, inbox.Wake).Stop()
			w := wakeTimer{nextWake: start.Add(time.Minute)}
			w.wakeBy(start.Add(tc.wakeBy))
			if now, err := w.wait(ctx, inbox); now.Sub(start) != tc.want || (err != nil) != (tc.cancel != never) {
				t.Errorf("%s: woke after %v with %v", name, now.Sub(start), err)
			}
		})
	}
}
