package cluster

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Command is one request to a node, and then its reply.
type Command struct {
	Head *resp.Head
	// Args are not copied, and must not change.
	Args [][]byte
	// Asking sends ASKING right before the command.
	Asking bool
	// Account pays for the reply, unless that is a resp.ShortString.
	Account *budget.Account

	Reply resp.Value
	// Dropped says why a reply that came was not kept.
	Dropped *resp.DroppedError
}

var asking = resp.AppendCommand(nil, "ASKING")

// size returns the command's length on the wire.
func (c *Command) size() int {
	if c.Asking {
		return len(asking) + c.Head.Size(c.Args)
	}
	return c.Head.Size(c.Args)
}

// A Batch is the unit of work for one node. From Send until it comes back in
// its Inbox, or Withdraw succeeds, its owner may only call its methods.
type Batch struct {
	Commands []Command
	// Calls is how many callers wait for the batch.
	Calls int64
	// Concurrent says that other calls are under way, whose batches may follow at once.
	Concurrent bool
	Inbox      *Inbox
	// Tag is for the owner to know the batch again.
	Tag int

	// The first Answered commands have replies. Of those from Sent on, no byte
	// left the server. Err says why not all were answered.
	Answered, Sent int
	Err            error

	manager   *connManager
	load      Load
	queuedAt  time.Time
	abandoned atomic.Bool
	// users counts the connection's writer and reader. A node may reply before
	// the whole command is written, so either can be the last.
	users atomic.Int32

	// Guarded by manager.mu.
	list       *batchList
	prev, next *Batch
	conn       *conn

	offset int64 // where the batch starts in what conn writes
}

// Withdraw takes the batch back and reports true, if it is still queued.
func (b *Batch) Withdraw() bool {
	m := b.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	if b.list != &m.queue {
		return false
	}
	m.queue.remove(b)
	m.node.Release(b.load)
	return true
}

// Abandon says that nobody waits for the batch any more, so that it no longer
// keeps a suspect connection open. It still comes back in its Inbox.
func (b *Batch) Abandon() { b.abandoned.Store(true) }

// OnReplacedConn reports whether the batch sits on a connection that stays silent
// although a newer one to the same node works.
func (b *Batch) OnReplacedConn() bool {
	m := b.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	// A node that wakes up answers on both, but not at the same instant.
	return b.conn != nil && m.conn != nil && m.conn != b.conn &&
		b.conn.silence(now) >= suspectAfter && now.Sub(m.conn.opened) >= watchInterval/2
}

// DelayCause says why the batch has not come back.
func (b *Batch) DelayCause() error {
	m := b.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	waited := now.Sub(b.queuedAt)
	switch {
	case b.conn != nil:
		return SilenceError(max(waited, b.conn.silence(now)))
	case m.conn != nil:
		return SilenceError(max(waited, m.conn.silence(now)))
	}
	return m.outage(now)
}

// release is called by each of the batch's users once it is through.
func (b *Batch) release() {
	if b.users.Add(-1) == 0 {
		b.deliver()
	}
}

func (b *Batch) deliver() {
	b.manager.node.Release(b.load)
	b.Inbox.put(b)
}

// An Inbox collects batches as they come back. Delivery never blocks, so an
// owner that is slow or gone costs a connection nothing.
type Inbox struct {
	// Ready receives when there may be something to Take.
	Ready chan struct{}

	mu      sync.Mutex
	batches []*Batch
}

// NewInbox returns an empty Inbox.
func NewInbox() *Inbox { return &Inbox{Ready: make(chan struct{}, 1)} }

// Take returns the batches that came back, in exchange for a slice to reuse.
func (in *Inbox) Take(spare []*Batch) []*Batch {
	in.mu.Lock()
	defer in.mu.Unlock()
	taken := in.batches
	in.batches = spare[:0]
	return taken
}

func (in *Inbox) put(b *Batch) {
	in.mu.Lock()
	in.batches = append(in.batches, b)
	in.mu.Unlock()
	in.Wake()
}

// Wake makes Ready receive, whether or not there is something to Take.
func (in *Inbox) Wake() { signal(in.Ready) }

func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// A batchList is a queue that allocates nothing and removes from the middle
// in constant time.
type batchList struct{ first, last *Batch }

func (m *batchList) push(b *Batch) {
	b.list, b.prev = m, m.last
	if m.last == nil {
		m.first = b
	} else {
		m.last.next = b
	}
	m.last = b
}

func (m *batchList) remove(b *Batch) {
	if b.prev == nil {
		m.first = b.next
	} else {
		b.prev.next = b.next
	}
	if b.next == nil {
		m.last = b.prev
	} else {
		b.next.prev = b.prev
	}
	b.list, b.prev, b.next, b.conn = nil, nil, nil, nil
}
