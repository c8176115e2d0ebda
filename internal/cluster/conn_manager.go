package cluster

import (
	"errors"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/resp"
)

// A connManager is a queue of batches for a node, and the one connection that
// currently sends them. The queue outlives connections: nothing in it was sent.
type connManager struct {
	node *Node
	kind ConnKind
	// An onDemand manager has a connection only while it is used. If it cannot get one, it
	// returns its batches, since the node may be healthy and another connection open.
	onDemand bool

	start sync.Once
	dial  chan struct{} // tells reconnectLoop that a connection may be needed
	state atomic.Uint32
	// weight is the sum over the batches that are queued or in flight.
	weight atomic.Int64
	// oldest is when the first batch in flight was queued, as a duration since
	// node.born, or 0.
	oldest atomic.Int64
	// concurrent is the Concurrent field of the last batch queued.
	concurrent atomic.Bool
	// congested is set while an unexpectedly large reply arrives.
	congested atomic.Bool
	// setupRefused is set while cause is a setupError.
	setupRefused atomic.Bool
	// reportedUntil is the age of the cluster up to which the Tracker has been told of all changes
	// to the keys that were read here. It is 0 while there is no TrackingConn.
	reportedUntil atomic.Int64

	mu       sync.Mutex // guards the rest, and the lists and batches of its conns
	queue    batchList
	conn     *conn     // takes new work; nil if none can
	since    time.Time // when the node was last known to answer
	lastUsed time.Time // when a caller's batch was last queued
	cause    error     // why there is no conn
}

func newConnManager(node *Node, kind ConnKind, onDemand bool) *connManager {
	m := &connManager{node: node, kind: kind, onDemand: onDemand, dial: make(chan struct{}, 1)}
	m.set(Idle)
	return m
}

func (m *connManager) get() State      { return State(m.state.Load()) }
func (m *connManager) set(state State) { m.state.Store(uint32(state)) }

// load returns the bytes that a new batch would wait for: unanswered requests, and
// replies that are expected or arriving.
func (m *connManager) load() int64 {
	if m.congested.Load() {
		return math.MaxInt32 // The size of the reply is not known.
	}
	return m.weight.Load()
}

// open starts reconnectLoop, the first time it is called.
func (m *connManager) open() {
	m.start.Do(func() {
		m.mu.Lock()
		m.since = time.Now()
		m.mu.Unlock()
		m.set(Connecting)
		m.node.cluster.tasks.Go(m.reconnectLoop)
	})
}

func (m *connManager) send(b *Batch, now time.Time) error {
	m.open()
	b.manager, b.queuedAt, b.load = m, now, Load{Calls: b.Calls, Writes: m.kind.Writes()}
	if !b.Internal {
		b.load.Bytes = b.size + int64(len(b.Commands))*queuedCommandBytes
		if err := m.node.Reserve(&b.load); err != nil {
			return err
		}
	}
	m.weight.Add(b.weight)
	m.mu.Lock()
	c := m.conn
	if err := m.rejection(); err != nil {
		m.mu.Unlock()
		m.forget(b)
		signal(m.dial)
		return err
	}
	if !b.Internal {
		m.lastUsed = now
	}
	m.concurrent.Store(b.Concurrent)
	m.queue.push(b)
	m.mu.Unlock()
	if c != nil {
		signal(c.wake)
	} else {
		signal(m.dial)
	}
	return nil
}

// forget stops counting b, which has left the queue and the connection.
func (m *connManager) forget(b *Batch) {
	m.node.Release(b.load)
	m.weight.Add(-b.weight)
}

// final reports whether waiting for a connection is useless after cause.
func final(cause error) bool { return errors.Is(cause, ErrLeft) || IsRefused(cause) }

// rejection returns the error for batches that are not to wait for a connection,
// or nil if they may. The caller holds m.mu.
func (m *connManager) rejection() error {
	switch {
	case m.conn != nil:
	case m.onDemand && m.get() == Down && !errors.Is(m.cause, ErrLeft):
		// The cause is not wrapped: even after a refusal, the batch is to be sent again.
		return errors.New("no further connection can be opened: " + m.cause.Error())
	case final(m.cause):
		return m.cause
	}
	return nil
}

// take moves batches from the queue to c, unless c takes no new work.
func (m *connManager) take(c *conn, taken []*Batch) []*Batch {
	m.mu.Lock()
	defer m.mu.Unlock()
	for size := int64(0); m.conn == c && m.queue.first != nil && size < flushSize; {
		b := m.queue.first
		if c.inflight.first == nil {
			c.inflightSince = time.Now()
			m.oldest.Store(int64(b.queuedAt.Sub(m.node.born)))
		} else if m.mustWaitForReply(c, b) {
			c.waitsForReply = true
			break
		}
		if b.Transaction && !c.allowsMulti {
			b = newOwnBatch(Multi, Exec)
			b.manager, b.queuedAt, c.multiCheck = m, time.Now(), b
		} else {
			m.queue.remove(b)
		}
		c.inflight.push(b)
		c.replyBytes, c.taken = c.replyBytes+b.ReplyBytes, c.taken+b.size
		b.conn, b.end = c, c.taken
		if b.Traced {
			b.progress = Progress{Queued: time.Since(b.queuedAt), Peer: c.socket.RemoteAddr()}
		}
		b.users.Store(2)
		size += b.load.Bytes
		taken = append(taken, b)
	}
	return taken
}

// A reply window bounds the expected size of the replies that a connection has asked
// for and not yet read. The node holds those in its output buffer, which counts against
// maxmemory and client-output-buffer-limit. Reads get the wide one, which saves round
// trips, unless the node has failed lately: it may have cut a connection for that limit.
const (
	replyWindow     = 1 << 20
	wideReplyWindow = 4 << 20
)

// mustWaitForReply reports whether b stays in the queue until c, which has batches
// in flight, gets a reply.
func (m *connManager) mustWaitForReply(c *conn, b *Batch) bool {
	switch expected := c.replyBytes + b.ReplyBytes; {
	case b.Alone || c.inflight.first.Alone || b.Transaction && c.multiCheck != nil:
		return true
	case m.kind.Writes():
		// An idle connection turns suspect later than a busy one to the same node. A
		// write that stays queued meanwhile can still go to the node's successor.
		return expected > replyWindow || time.Since(c.lastHeard()) >= suspectAfter
	default:
		return expected > wideReplyWindow || expected > replyWindow && m.node.Stats.failedWithin(time.Minute)
	}
}

// checkMulti takes the replies to a batch that began with MULTI. If the node refuses
// transactions, those that are queued come back unsent, and the next one asks again.
func (m *connManager) checkMulti(c *conn, b *Batch) {
	if b != c.multiCheck {
		c.allowsMulti = !b.Commands[0].Failed()
		return
	}
	err := checkSetup([]resp.Value{b.Commands[0].Reply, b.Commands[1].Reply})
	c.multiCheck, c.allowsMulti = nil, !IsRefused(err)
	if !c.allowsMulti {
		m.logRefusedSetup(err)
		m.returnQueued(err, func(b *Batch) bool { return b.Transaction })
	}
}

// returnQueued gives the queued batches that match back to their owners, with err.
func (m *connManager) returnQueued(err error, match func(*Batch) bool) {
	for next := m.queue.first; next != nil; {
		b := next
		next = b.next
		if match(b) {
			m.queue.remove(b)
			b.Err = err
			b.deliver()
		}
	}
}

// answered records that c has read all the replies of b.
func (m *connManager) answered(c *conn, b *Batch) {
	took := c.lastHeard().Sub(b.queuedAt)
	m.node.observe(b, took)
	m.mu.Lock()
	defer m.mu.Unlock()
	b.progress.Took = took
	c.inflight.remove(b)
	c.reading = nil
	c.replyBytes -= b.ReplyBytes
	if c.firstSuccess.IsZero() && len(b.Commands) > 0 && !slices.ContainsFunc(b.Commands, func(command WireCommand) bool { return command.Failed() }) {
		c.firstSuccess = c.lastHeard()
	}
	if b == c.multiCheck || b.Transaction {
		m.checkMulti(c, b)
	}
	if m.conn != c {
		return
	}
	if c.waitsForReply {
		c.waitsForReply = false
		signal(c.wake)
	}
	var oldest time.Duration
	if next := c.inflight.first; next != nil {
		oldest = next.queuedAt.Sub(m.node.born)
	}
	m.oldest.Store(int64(oldest))
	if m.get() == Silent {
		m.set(Up)
	}
	if m.congested.Load() {
		m.congested.Store(false)
	}
}

// maxBlockedCommands is the size of the largest batch that is told that it is
// blocked. Sending a larger one again costs the node more than the wait costs its caller.
const maxBlockedCommands = 256

// congest sends new batches to the pool's other connections until c has read the
// replies of its first batch, and tells the owners of the small batches behind that one.
func (m *connManager) congest(c *conn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn != c || c.inflight.first == nil {
		return
	}
	m.congested.Store(true)
	for _, b := range []*Batch{c.inflight.first.next, m.queue.first} {
		for ; b != nil; b = b.next {
			if !b.Internal && len(b.Commands) <= maxBlockedCommands {
				b.blocked.Store(true)
				b.Inbox.blocked.Store(true)
				b.Inbox.Wake()
			}
		}
	}
}
