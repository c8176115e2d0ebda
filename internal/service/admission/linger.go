package admission

import (
	"runtime"
	"time"
)

const (
	// minLingering is the size from which a request that outlives its call stays charged.
	minLingering = 256 << 10
	// collectInterval is how often garbage is collected while requests linger.
	collectInterval = time.Second
)

// Linger charges for a message that a node's connection still references after
// its call has ended, and for extra bytes of commands that point into it. One key
// that waits for a slow node keeps a whole large request in memory.
//
// Nothing reports when the connection lets go, so the charge ends when the message
// has been garbage collected.
func (r *RPC) Linger(message []byte, extra int64) {
	size, pool, c := int64(len(message))+extra, r.Bytes.Parent, r.conn.controller
	if size < minLingering || len(message) <= smallMessage {
		return
	}
	pool.Force(size)
	c.lingering.Add(1)
	runtime.AddCleanup(&message[0], func(size int64) {
		pool.Release(size)
		c.lingering.Add(-1)
	}, size)
	c.collectSoon()
}

// collectSoon makes sure of a collection, which an idle server would not run for minutes.
func (c *Controller) collectSoon() {
	if c.collecting.CompareAndSwap(false, true) {
		time.AfterFunc(collectInterval, func() {
			c.collecting.Store(false)
			if c.lingering.Load() > 0 {
				runtime.GC()
				c.collectSoon()
			}
		})
	}
}
