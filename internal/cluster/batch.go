package cluster

import (
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// A WireCommand is one request to a node, and then its reply.
type WireCommand struct {
	// Head is nil for a placeholder, which sends nothing; see Elements.
	Head *resp.Head
	// Args are not copied, and must not change.
	Args [][]byte
	// Asking sends ASKING right before the command.
	Asking bool
	// Checked marks a command that may get more or fewer replies than one. A Marker
	// must follow each run of such commands.
	Checked bool
	// AnyLength exempts the reply from the limit on a value's size. Account still applies.
	AnyLength bool
	// Elements, if not zero, is the number of placeholders that follow. If the
	// reply is a list, Reply is an empty List and each placeholder gets one element,
	// with its own Account and its own Dropped.
	Elements int32
	// Account pays for the reply, unless that is a resp.ShortString.
	Account *budget.Account

	Reply resp.Value
	// Dropped says why a reply that came was not kept.
	Dropped *resp.DroppedError
	// Miscounted says that the node did not send one reply for each command of this
	// Checked run. Reply and Dropped then mean nothing.
	Miscounted bool
}

// Marker ends a run of Checked commands. Its reply shows where theirs end, so that a
// wrong number of them cannot shift the replies of other callers. Redis 8.8 answers
// "SET k v IFDEQ bad GET" twice, for example.
//
// It is HELLO because a node answers that in any state and for any user, and no command
// on a key has such a reply. A node refuses PING under MISCONF, and the least ACL has no ECHO.
var Marker = newCommand("HELLO", "3")

func (c *WireCommand) isMarker() bool { return c.Head == Marker.Head }

var asking = resp.AppendCommand(nil, "ASKING")

// size returns the command's length on the wire.
func (c *WireCommand) size() int {
	switch {
	case c.Head == nil:
		return 0
	case c.Asking:
		return len(asking) + c.Head.Size(c.Args)
	}
	return c.Head.Size(c.Args)
}

func (c *WireCommand) failed() bool { return c.Reply.Kind == resp.Error }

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
	// Isolated asks for a connection that carries no other batch meanwhile.
	Isolated bool
	// ReplyBytes is the expected size of the replies. It bounds what the node is
	// asked to buffer; see replyWindow.
	ReplyBytes int64
	// Concurrent says that other calls are under way, whose batches may follow at once.
	Concurrent bool
	Inbox      *Inbox
	// Tag identifies the batch to its owner.
	Tag int

	// The first Answered commands have replies. Of those from Sent on, no byte
	// left the server. Err says why not all were answered.
	Answered, Sent int
	Err            error

	manager            *connManager
	load               Load
	queuedAt           time.Time
	abandoned, blocked atomic.Bool
	// users counts the connection's writer and reader. A node may reply before
	// the whole command is written, so either can be the last to finish.
	users atomic.Int32

	// Guarded by manager.mu.
	list       *batchList
	prev, next *Batch
	conn       *conn

	// A stand-in discards the replies up to that many markers, and then that many more.
	discardMarkers, discardReplies int

	offset int64 // where the batch starts in the bytes that conn writes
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
		Operations: b.Operations, Isolated: b.Isolated, ReplyBytes: b.ReplyBytes, Inbox: NewInbox(),
		manager: b.manager, load: b.load, queuedAt: b.queuedAt, conn: b.conn,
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
