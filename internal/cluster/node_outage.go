package cluster

import (
	"sync/atomic"
	"time"
)

// Outage returns since when, and why, a batch for a kind of connection has had to wait
// for the node to recover. The error is nil if it need not.
func (n *Node) Outage(kind ConnKind, now time.Time) (since time.Time, cause error) {
	m := n.witness(kind)
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case !m.get().Stalled():
		return now, nil
	case m.conn == nil:
		return m.since, m.outage(now)
	}
	silence := m.conn.silence(now)
	return now.Add(-silence), SilenceError(silence)
}

// IsStalled reports whether there is an Outage. It takes no lock.
func (n *Node) IsStalled(kind ConnKind) bool { return n.witness(kind).get().Stalled() }

// witness returns the connection whose state tells whether a kind is served. One that
// is not open yet cannot tell.
func (n *Node) witness(kind ConnKind) *connManager {
	m := n.manager(kind)
	if state := m.get(); state == Idle || state == Connecting {
		return n.bestReader()
	}
	return m
}

// Refusals returns the node's refusals of reads or of writes, as with CLUSTERDOWN.
// They are apart because a node may be set to refuse only writes.
func (n *Node) Refusals(kind ConnKind) *Refusals {
	if kind.Writes() {
		return &n.refusedWrites
	}
	return &n.refusedReads
}

// maxRefusalGap is the time without a refusal after which the next counts as a new outage.
const maxRefusalGap = 10 * time.Second

// processStart makes times fit in an atomic integer, and keeps them monotonic.
var processStart = time.Now()

// Refusals measures how long commands have been refused with no success between.
type Refusals struct{ first, last atomic.Int64 }

// Add records a refusal, and returns the time of the first.
func (r *Refusals) Add(now time.Time) (since time.Time) {
	at := int64(now.Sub(processStart))
	if last := r.last.Load(); last == 0 || at-last > int64(maxRefusalGap) {
		r.first.Store(at)
	}
	r.last.Store(at) // After first, so that a concurrent call cannot see an old one.
	return processStart.Add(time.Duration(r.first.Load()))
}

// End records a success.
func (r *Refusals) End() {
	if r.last.Load() != 0 {
		r.last.Store(0)
	}
}
