package cluster

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// A manager is a queue of batches for a node, and the duty to keep one connection
// working it off. The queue outlives connections: what is in it was never sent.
type connManager struct {
	node  *Node
	kind  ConnKind
	start sync.Once
	lost  chan struct{} // tells reconnectLoop that there is no connection
	state atomic.Uint32
	// oldest is when the first batch owed was queued, as a duration since
	// node.born, or 0.
	oldest atomic.Int64
	// concurrent is that of the last batch queued.
	concurrent atomic.Bool

	mu      sync.Mutex // guards the rest, and the lists and batches of its conns
	queue   batchList
	conn    *conn     // takes new work; nil if none can
	since   time.Time // when the node was last known to answer
	cause   error     // why there is no conn
	reached bool      // a dial has succeeded
}

func newConnManager(node *Node, kind ConnKind) *connManager {
	m := &connManager{node: node, kind: kind, lost: make(chan struct{}, 1)}
	m.set(Idle)
	return m
}

func (m *connManager) get() State      { return State(m.state.Load()) }
func (m *connManager) set(state State) { m.state.Store(uint32(state)) }

// open starts dialling, the first time it is called.
func (m *connManager) open() {
	m.start.Do(func() {
		m.mu.Lock()
		m.since = time.Now()
		m.mu.Unlock()
		m.set(Connecting)
		m.node.tasks.Go(m.reconnectLoop)
	})
}

func (m *connManager) send(b *Batch, now time.Time) error {
	m.open()
	b.manager, b.queuedAt, b.load = m, now, Load{Calls: b.Calls}
	if b.Calls > 0 { // The server's own commands are few, and must get through.
		for i := range b.Commands {
			b.load.Add(b.Commands[i].Head, b.Commands[i].Args)
		}
		if err := m.node.Reserve(&b.load); err != nil {
			return err
		}
	}
	m.mu.Lock()
	c, cause := m.conn, m.cause
	if c == nil && final(cause) {
		m.mu.Unlock()
		m.node.Release(b.load)
		return cause
	}
	m.concurrent.Store(b.Concurrent)
	m.queue.push(b)
	m.mu.Unlock()
	if c != nil {
		signal(c.wake)
	}
	return nil
}

// final reports whether it is no use to queue behind cause.
func final(cause error) bool { return errors.Is(cause, ErrLeft) || IsRefused(cause) }

// take moves batches from the queue to c, unless c takes no new work.
func (m *connManager) take(c *conn, taken []*Batch) []*Batch {
	m.mu.Lock()
	defer m.mu.Unlock()
	for size := int64(0); m.conn == c && m.queue.first != nil && size < flushSize; {
		b := m.queue.first
		m.queue.remove(b)
		if c.inflight.first == nil {
			c.inflightSince = time.Now()
			m.oldest.Store(int64(b.queuedAt.Sub(m.node.born)))
		}
		c.inflight.push(b)
		b.conn = c
		b.users.Store(2)
		size += b.load.Bytes
		taken = append(taken, b)
	}
	return taken
}

// answered records that c has read all the replies of b.
func (m *connManager) answered(c *conn, b *Batch) {
	m.node.observe(b, c.lastHeard().Sub(b.queuedAt))
	m.mu.Lock()
	defer m.mu.Unlock()
	c.inflight.remove(b)
	if m.conn != c {
		return
	}
	var oldest time.Duration
	if next := c.inflight.first; next != nil {
		oldest = next.queuedAt.Sub(m.node.born)
	}
	m.oldest.Store(int64(oldest))
	if m.get() == Silent {
		m.set(Up)
	}
}
