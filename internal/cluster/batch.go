package cluster

import (
	"net"
	"slices"
	"sync/atomic"
	"time"
)

// A Batch is commands that are written back to back on one connection. From Send
// until it comes back in its Inbox, or Withdraw or Abandon takes it back, its owner
// may only call its methods.
type Batch struct {
	Commands []WireCommand
	// Calls is how many callers wait for the batch, and Operations how many
	// commands they asked for. Several of those may be sent as one.
	Calls, Operations int64
	// Internal marks a query of the server's own, to which no limit applies.
	Internal bool
	// Alone asks for a connection that carries no other batch meanwhile.
	Alone bool
	// Transaction keeps the batch from being sent to a node that refuses MULTI or EXEC,
	// which would run its commands one by one.
	Transaction bool
	// ReplyBytes is the expected size of the replies. It bounds what the node is
	// asked to buffer; see replyWindow.
	ReplyBytes int64
	// Concurrent says that other calls are under way, whose batches may follow at once.
	Concurrent bool
	// Traced asks to record the batch's Progress.
	Traced bool
	Inbox  *Inbox
	// Tag identifies the batch to its owner.
	Tag int

	// The first Answered commands have replies. Of those from Sent on, no byte
	// left the server. Err says why not all were answered.
	Answered, Sent int
	Err            error

	manager            *connManager
	size               int64 // on the wire
	weight             int64 // what it adds to the load of its connection
	load               Load  // what it adds to that of its node
	queuedAt           time.Time
	abandoned, blocked atomic.Bool
	// users counts the connection's writer and reader. A node may reply before
	// the whole command is written, so either can be the last to finish.
	users atomic.Int32

	// Guarded by manager.mu.
	list       *batchList
	prev, next *Batch
	conn       *conn
	end        int64 // where the batch ends in the bytes that conn writes
	progress   Progress

	// A stand-in discards the replies up to that many markers, and then that many more.
	discardMarkers, discardReplies int
}

// newOwnBatch returns an Internal batch of a few commands.
func newOwnBatch(commands ...WireCommand) *Batch {
	b := &Batch{Commands: slices.Clone(commands), Internal: true, Inbox: NewInbox()}
	b.measure()
	return b
}

// commandWeight stands for a command's small reply, and for the node's time.
const commandWeight = 32

func (b *Batch) measure() {
	for i := range b.Commands {
		b.size += int64(b.Commands[i].size())
	}
	if !b.Internal {
		b.weight = b.size + int64(len(b.Commands))*commandWeight + b.ReplyBytes
	}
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
	m.forget(b)
	return true
}

// Abandon says that nobody waits for the batch any more, so that it no longer
// keeps a suspect connection open.
//
// If the batch is written and no reply to it has begun, Abandon takes it back and
// reports true, so that a stalled node keeps no caller's request in memory.
// Otherwise the batch still comes back in its Inbox.
func (b *Batch) Abandon() (takenBack bool) {
	b.abandoned.Store(true)
	b.manager.mu.Lock()
	defer b.manager.mu.Unlock()
	if b.conn == nil || b.conn.reading == b || b.users.Load() > 1 {
		return false
	}
	b.list.replace(b, b.standIn())
	return true
}

// standIn returns an abandoned batch that reads as many replies as b, and counts
// as the same load, but references none of b's commands.
func (b *Batch) standIn() *Batch {
	s := &Batch{
		Operations: b.Operations, Alone: b.Alone, ReplyBytes: b.ReplyBytes, Inbox: NewInbox(),
		manager: b.manager, size: b.size, weight: b.weight, load: b.load, queuedAt: b.queuedAt, conn: b.conn, end: b.end,
	}
	for i := range b.Commands {
		switch command := &b.Commands[i]; {
		case command.Head == nil:
		case command.isMarker():
			s.discardMarkers, s.discardReplies = s.discardMarkers+1, 0
		case command.Asking:
			s.discardReplies += 2
		default:
			s.discardReplies++
		}
	}
	s.abandoned.Store(true)
	s.users.Store(1)
	return s
}

// ConnState returns the state of the connection for which the batch was queued,
// or of the one that has replaced it.
func (b *Batch) ConnState() State { return b.manager.get() }

// TakeBlocked reports, once, that the batch waits behind another batch's
// unexpectedly large reply. See Inbox.TakeBlocked.
func (b *Batch) TakeBlocked() bool { return b.blocked.Load() && b.blocked.Swap(false) }

// OnReplacedConn reports whether the batch was sent on a connection that stays
// silent although a newer one to the same node is open. If the node has also run
// a command on the newer one, it is not busy with this batch.
func (b *Batch) OnReplacedConn() (replaced, nodeIsFree bool) {
	m := b.manager
	m.mu.Lock()
	defer m.mu.Unlock()
	now := time.Now()
	if b.conn == nil || m.conn == nil || m.conn == b.conn || b.conn.silence(now) < suspectAfter {
		return false, false
	}
	// A node that recovers answers on both connections, but not at the same instant.
	settled := func(t time.Time) bool { return !t.IsZero() && now.Sub(t) >= watchInterval/2 }
	return settled(m.conn.opened), settled(m.conn.firstSuccess)
}

// Progress is how far a Traced batch has come.
type Progress struct {
	// Queued is how long it waited for a connection to take it, and Took how long for its
	// last reply, or 0. Both count from when it was queued.
	Queued, Took time.Duration
	Peer         net.Addr // of the connection; nil if none has taken it
}

// Progress returns how far b has come. It is zero if b was never queued.
func (b *Batch) Progress() Progress {
	m := b.manager
	if m == nil {
		return Progress{}
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if b.progress.Peer == nil {
		return Progress{Queued: time.Since(b.queuedAt)}
	}
	return b.progress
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

// release is called by each of the batch's users when it has finished with it.
func (b *Batch) release() {
	if b.users.Add(-1) == 0 {
		b.deliver()
	}
}

func (b *Batch) deliver() {
	b.manager.forget(b)
	b.Inbox.put(b)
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

// replace puts with in the place of b.
func (m *batchList) replace(b, with *Batch) {
	with.list, with.prev, with.next = m, b, b.next
	if b.next == nil {
		m.last = with
	} else {
		b.next.prev = with
	}
	b.next = with
	m.remove(b)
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
