package cluster

import (
	"errors"
	"sync"
	"sync/atomic"
	"time"
)

// A link is a queue of batches for a node, and the duty to keep one connection
// working it off. The queue outlives connections: what is in it was never sent.
type link struct {
	node  *Node
	lane  Lane
	start sync.Once
	lost  chan struct{} // tells keep that there is no connection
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

func newLink(node *Node, lane Lane) *link {
	l := &link{node: node, lane: lane, lost: make(chan struct{}, 1)}
	l.set(Idle)
	return l
}

func (l *link) get() State      { return State(l.state.Load()) }
func (l *link) set(state State) { l.state.Store(uint32(state)) }

// open starts dialling, the first time it is called.
func (l *link) open() {
	l.start.Do(func() {
		l.mu.Lock()
		l.since = time.Now()
		l.mu.Unlock()
		l.set(Connecting)
		l.node.tasks.Go(l.keep)
	})
}

func (l *link) send(b *Batch, now time.Time) error {
	l.open()
	b.link, b.queuedAt, b.load = l, now, Load{Calls: b.Calls}
	if b.Calls > 0 { // The server's own commands are few, and must get through.
		for i := range b.Commands {
			b.load.Add(b.Commands[i].Head, b.Commands[i].Args)
		}
		if err := l.node.Hold(&b.load); err != nil {
			return err
		}
	}
	l.mu.Lock()
	c, cause := l.conn, l.cause
	if c == nil && final(cause) {
		l.mu.Unlock()
		l.node.Release(b.load)
		return cause
	}
	l.concurrent.Store(b.Concurrent)
	l.queue.push(b)
	l.mu.Unlock()
	if c != nil {
		signal(c.wake)
	}
	return nil
}

// final reports whether it is no use to queue behind cause.
func final(cause error) bool { return errors.Is(cause, ErrLeft) || IsRefused(cause) }

// take moves batches from the queue to c, unless c takes no new work.
func (l *link) take(c *conn, taken []*Batch) []*Batch {
	l.mu.Lock()
	defer l.mu.Unlock()
	for size := int64(0); l.conn == c && l.queue.first != nil && size < flushSize; {
		b := l.queue.first
		l.queue.remove(b)
		if c.owed.first == nil {
			c.owedSince = time.Now()
			l.oldest.Store(int64(b.queuedAt.Sub(l.node.born)))
		}
		c.owed.push(b)
		b.conn = c
		b.users.Store(2)
		size += b.load.Bytes
		taken = append(taken, b)
	}
	return taken
}

// answered records that c has read all the replies of b.
func (l *link) answered(c *conn, b *Batch) {
	l.node.observe(b, c.lastHeard().Sub(b.queuedAt))
	l.mu.Lock()
	defer l.mu.Unlock()
	c.owed.remove(b)
	if l.conn != c {
		return
	}
	var oldest time.Duration
	if next := c.owed.first; next != nil {
		oldest = next.queuedAt.Sub(l.node.born)
	}
	l.oldest.Store(int64(oldest))
	if l.get() == Silent {
		l.set(Up)
	}
}
