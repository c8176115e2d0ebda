package admission

import (
	"maps"
	"slices"

	"github.com/slotgate/slotgate/internal/budget"
)

// minIdleChecks is the number of checks after which a connection or a stream counts
// as idle. A reply may still be on its way after the first.
const minIdleChecks = 2

// maxEvictionRate bounds the evictions in a second. An evicted client may reconnect at once
// and evict another, so more clients than fit would otherwise keep the server busy.
const maxEvictionRate = 50

// acquireOpen charges n bytes for a connection or stream to a part of the open pool, and
// reports whether there was room. Idle connections and streams are evicted to make
// room, so that they cannot keep new clients out.
func (c *Controller) acquireOpen(open *budget.Pool, n int64) bool {
	if open.Used()+n > open.Limit && open.Limit < c.server.open.Limit {
		return false // Its share is used up, and no eviction would change that.
	}
	for evicted := int64(0); !open.TryAcquire(n); {
		if evicted >= n { // An evicted stream releases its charge a moment later.
			open.Force(n)
			break
		}
		size := c.evictIdlest(true)
		if size == 0 {
			return false
		}
		evicted += size
	}
	return true
}

// findDescriptor reports whether one more connection may stay open. If need be it closes an
// idle one, or else ends an idle stream, whose connection can then be closed for the next.
func (c *Controller) findDescriptor() bool {
	if c.config.MaxConnections == nil || c.Connections() < c.config.MaxConnections() || c.evictIdlest(false) > 0 {
		return true
	}
	c.evictIdlest(true)
	return false
}

func (c *Controller) openConns() []*conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Collect(maps.Keys(c.conns))
}

// evictIdlest ends the connection, or with orStream the stream, that has been idle for
// longest. It returns the size of its charge, or 0 if there was none to end.
func (c *Controller) evictIdlest(orStream bool) int64 {
	if !c.evictions.Allow() {
		return 0
	}
	var idlestConn *conn
	var idlestStream *RPC
	longest := int32(minIdleChecks - 1)
	for _, conn := range c.openConns() {
		if checks := conn.idleChecks.Load(); checks > longest {
			idlestConn, idlestStream, longest = conn, nil, checks
		}
		conn.mu.Lock()
		for _, r := range conn.rpcs {
			if checks := r.idleChecks.Load(); orStream && checks > longest && r.onEviction.Load() != nil {
				idlestConn, idlestStream, longest = nil, r, checks
			}
		}
		conn.mu.Unlock()
	}
	switch {
	case idlestStream != nil && idlestStream.evict():
		return idlestStream.size
	case idlestConn != nil && idlestConn.closeIfIdle():
		return c.connBytes()
	case idlestStream != nil || idlestConn != nil: // It was just evicted by another goroutine, or used.
		return c.evictIdlest(orStream)
	}
	return 0
}

// closeIfIdle reports whether it closed the connection. Either way, the
// connection no longer counts as idle.
func (c *conn) closeIfIdle() bool {
	c.mu.Lock()
	idle := c.idleChecks.Swap(0) > 0 && len(c.rpcs) == 0 && !c.closed
	c.closed = c.closed || idle // No RPC may start between here and Close.
	c.mu.Unlock()
	if idle {
		_ = c.Close()
	}
	return idle
}

// checkIdle counts the checks at which a Stream has held no message and no reply.
func (r *RPC) checkIdle() {
	if r.kind == Stream && r.Bytes.Used() == 0 {
		r.idleChecks.Add(1)
	} else {
		r.idleChecks.Store(0)
	}
}

// evict reports false if the stream has been evicted before.
func (r *RPC) evict() bool {
	end := r.onEviction.Swap(nil)
	if end != nil {
		(*end)()
	}
	return end != nil
}

// OnEviction sets what ends an idle Stream, to make room for another client.
func (r *RPC) OnEviction(end func()) { r.onEviction.Store(&end) }
