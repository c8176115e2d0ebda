package client

import (
	"context"
	"errors"
	"log/slog"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// outageGap is how long no load must have failed open for the next to count as a new outage.
const outageGap = 10 * time.Second

// WithFailOpen lets Fetch and FetchMany survive an outage. When no server can be reached, or a key's
// shard cannot, up to n loaders run at once, and their values are returned without being stored.
// Other callers wait for a turn. Wrong credentials, rights or types still fail.
func WithFailOpen(n int) Option { return func(s *settings) { s.failOpen = n } }

// FailOpenLoads returns how often a loader has run because of an outage.
func (c *Client) FailOpenLoads() uint64 {
	if c.failOpen == nil {
		return 0
	}
	return c.failOpen.loads.Load()
}

// failOpen is the state of that option, and nil without it.
type failOpen struct {
	turns    chan struct{}
	loads    atomic.Uint64
	lastLoad atomic.Pointer[time.Time]
}

// isOutage reports whether err says that a server or a shard did not answer.
func isOutage(err error) bool {
	e, _ := errors.AsType[*Error](err)
	return e != nil && (e.Code == codes.Unavailable || e.Code == codes.DeadlineExceeded || e.Reason == cachev1.Reason_REASON_OUTCOME_UNKNOWN)
}

func (o *failOpen) survives(err error) bool { return o != nil && isOutage(err) }

// withTimeForLoader limits a request to maxWait, and to half of the time that is left.
func withTimeForLoader(ctx context.Context) (context.Context, context.CancelFunc) {
	timeout := maxWait
	if deadline, ok := ctx.Deadline(); ok {
		timeout = min(timeout, time.Until(deadline)/2)
	}
	return context.WithTimeout(ctx, timeout)
}

// readThroughOutage is a partial read, which does not wait for a shard that is known to be down.
func (f *fetch) readThroughOutage(ctx context.Context, keys []string) ([]Item, error) {
	reading, cancel := withTimeForLoader(ctx)
	defer cancel()
	items, err := f.client.MGetPartial(reading, keys)
	if err != nil {
		if !isOutage(err) || ctx.Err() != nil {
			return nil, err
		}
		items = make([]Item, len(keys))
		for i := range items {
			items[i].Err = err
		}
	}
	for _, item := range items {
		if item.Err != nil && !isOutage(item.Err) {
			return nil, item.Err
		}
	}
	return items, nil
}

// loadThroughOutage loads keys that cannot be reached, when it is their turn.
func (f *fetch) loadThroughOutage(ctx context.Context, keys []*fetchKey) error {
	if len(keys) == 0 {
		return nil
	}
	o := f.client.failOpen
	if !f.nested {
		waiting, cancel := context.WithDeadline(ctx, f.waitUntil)
		defer cancel()
		select {
		case o.turns <- struct{}{}:
			defer func() { <-o.turns }()
		case <-waiting.Done():
			if errors.Is(ctx.Err(), context.Canceled) {
				return contextError(ctx.Err())
			}
			return keys[0].outage
		}
	}
	o.loads.Add(1)
	if last := o.lastLoad.Swap(new(time.Now())); last == nil || time.Since(*last) > outageGap {
		slog.Warn("slotgate: the cache cannot be reached, so values are loaded and not stored", "cause", keys[0].outage)
	}
	if err := f.load(ctx, keys); err != nil {
		return err
	}
	f.client.loads.share(keys, nil)
	return nil
}
