package service

import (
	"context"
	"maps"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/routing"
)

const (
	// cancelLife is how long a canceled id is kept at least. The router asks far more often.
	cancelLife = 500 * time.Millisecond
	// cancelBytes is the memory of one kept id.
	cancelBytes = 80
)

// cancellations are the ids that a stream's caller has just canceled. Running calls look
// for their own, so a call that is not canceled is registered nowhere.
type cancellations struct {
	bytes *budget.Pool

	mu      sync.Mutex // guards the maps, which are nil until they are needed
	recent  map[uint64]time.Time
	waiting map[uint64]context.CancelCauseFunc // the calls that have a context of their own
}

// add cancels the call with that id, if it arrived by then. Without room it does
// nothing, and the call is answered as usual.
func (c *cancellations) add(id uint64, at time.Time) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if cancel := c.waiting[id]; cancel != nil {
		cancel(routing.ErrCanceled)
		return
	}
	if _, known := c.recent[id]; !known && (c.bytes.UnderPressure() || !c.bytes.TryAcquire(cancelBytes)) {
		return
	}
	if c.recent == nil {
		c.recent = map[uint64]time.Time{}
		time.AfterFunc(cancelLife, c.forgetOld)
	}
	c.recent[id] = at
}

func (c *cancellations) forgetOld() {
	c.mu.Lock()
	defer c.mu.Unlock()
	before, oldest := len(c.recent), time.Now().Add(-cancelLife)
	maps.DeleteFunc(c.recent, func(_ uint64, at time.Time) bool { return at.Before(oldest) })
	c.bytes.Release(int64(before-len(c.recent)) * cancelBytes)
	if len(c.recent) == 0 {
		c.recent = nil
	} else {
		time.AfterFunc(cancelLife, c.forgetOld)
	}
}

// has reports whether the call with that id, which arrived at that time, is canceled.
func (c *cancellations) has(id uint64, arrived time.Time) bool {
	c.mu.Lock()
	defer c.mu.Unlock()
	return !c.recent[id].Before(arrived)
}

// contextOf returns a context that ends as soon as the call is canceled. stop must follow.
func (c *cancellations) contextOf(ctx context.Context, id uint64, arrived time.Time) (_ context.Context, stop func()) {
	ctx, cancel := context.WithCancelCause(ctx)
	c.mu.Lock()
	defer c.mu.Unlock()
	if !c.recent[id].Before(arrived) {
		cancel(routing.ErrCanceled)
	}
	if c.waiting == nil {
		c.waiting = map[uint64]context.CancelCauseFunc{}
	}
	c.waiting[id] = cancel
	return ctx, func() {
		cancel(nil)
		c.mu.Lock()
		defer c.mu.Unlock()
		delete(c.waiting, id)
		if len(c.waiting) == 0 {
			c.waiting = nil
		}
	}
}

// Canceled implements routing.Owner.
func (b *callBatch) Canceled(call *routing.Call) bool {
	if call.Tag >= 0 {
		return b.stream.cancels.has(b.calls[call.Tag].call.Id, b.in.arrived)
	}
	return b.stream.cancels.has(b.gets[packedTag(call.Tag)].id, b.in.arrived)
}
