package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
)

var redial = backoff.Policy{First: 5 * time.Millisecond, Max: 300 * time.Millisecond}

// closeUnusedAfter is how long an on-demand connection stays open without work.
const closeUnusedAfter = 30 * time.Second

// reconnectLoop dials whenever a connection is needed, until the node leaves.
// Nothing else dials for the queue, so no caller's deadline affects a dial.
func (m *connManager) reconnectLoop() {
	ctx := m.node.ctx
	defer m.leave()
	for failures := 0; m.awaitNeed(ctx); {
		if failures > 0 && !backoff.Sleep(ctx, redial.Delay(failures)) {
			return
		}
		failures++
		s, err := m.node.dial(ctx, m.kind)
		if err != nil {
			m.dialFailed(err)
			if isSetupRefused(err) {
				backoff.Sleep(ctx, retryRefusedSetupAfter)
			}
			continue
		}
		m.adopt(s)
		// A connection that is cut at once counts as a failed dial. An isolated
		// one is exempt: its batch may be the cause, and the next is not to wait.
		if m.awaitNeed(ctx); time.Since(s.opened) > time.Second || m.isolated {
			failures = 0
		}
	}
}

// awaitNeed returns true when a connection is needed, and false when ctx ends.
func (m *connManager) awaitNeed(ctx context.Context) bool {
	for ctx.Err() == nil && !m.needsConn() {
		select {
		case <-m.dial:
		case <-ctx.Done():
		}
	}
	return ctx.Err() == nil
}

func (m *connManager) needsConn() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	switch {
	case m.conn != nil:
		return false
	case !m.onDemand:
		return true
	case m.optional && m.get() == Down && time.Since(m.lastUsed) < closeUnusedAfter:
		return true // Batches avoid it until a dial succeeds.
	case m.queue.first == nil && !IsRefused(m.cause): // After a refusal, nothing is queued.
		m.cause = nil
		m.set(Idle)
		return false
	case m.get() == Idle:
		m.since = time.Now()
		m.set(Connecting)
	}
	return true
}

func (m *connManager) adopt(s *SyncConn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn != nil { // A suspect connection recovered first.
		s.Close()
		return
	}
	// Not the node's context: sent writes get their replies even if it leaves.
	ctx, fail := context.WithCancelCause(m.node.cluster.ctx)
	c := &conn{SyncConn: s, manager: m, wake: make(chan struct{}, 1), fail: fail}
	s.stream = &replyMeter{ReadWriter: s.stream, conn: c}
	m.use(c)
	m.node.Stats.Dials.Add(1)
	m.node.cluster.tasks.Go(func() { c.serve(ctx) })
}

// use makes c the connection that takes new work.
func (m *connManager) use(c *conn) {
	if message := "a node answers again"; m.cause != nil && !m.node.justLogged(message) {
		m.node.log.Info(message, "after", time.Since(m.since).Round(time.Millisecond))
	}
	m.conn, m.cause = c, nil
	m.setupRefused.Store(false)
	m.node.refusalLogged[m.kind].Store(false)
	m.node.reached.Store(true)
	m.oldest.Store(0)
	m.set(Up)
	signal(c.wake)
}

// retire stops giving work to the connection in use.
func (m *connManager) retire(state State, cause error, since time.Time) {
	m.conn, m.cause, m.since = nil, cause, since
	m.set(state)
	m.congested.Store(false)
	signal(m.dial)
	if m.kind == TrackingConn {
		m.node.untrack()
	}
}

// lose records that c has failed.
func (m *connManager) lose(c *conn, cause error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn != c {
		return
	}
	m.retire(Connecting, cause, time.Now())
	if m.node.ctx.Err() == nil {
		m.node.warn("a connection was cut", cause)
	}
}

func (m *connManager) dialFailed(err error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn != nil || m.node.ctx.Err() != nil {
		return
	}
	changed := m.get() != Down || IsRefused(err) != IsRefused(m.cause) || dialFailedMessage(err) != dialFailedMessage(m.cause)
	m.cause = err
	m.setupRefused.Store(isSetupRefused(err))
	m.set(Down)
	if isSetupRefused(err) {
		if !m.node.refusalLogged[m.kind].Swap(true) {
			m.node.log.Warn(m.kind.setupRefusedMessage(), "cause", err.Error())
		}
	} else if changed {
		m.node.warn(dialFailedMessage(err), m.outage(time.Now()))
	}
	m.rejectQueue()
}

func (m *connManager) leave() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.retire(Down, ErrLeft, time.Now())
	m.rejectQueue()
}

// rejectQueue returns the queued batches to their owners, if they are not to wait.
func (m *connManager) rejectQueue() {
	err := m.rejection()
	for b := m.queue.first; b != nil && err != nil; b = m.queue.first {
		m.queue.remove(b)
		b.Err = err
		b.deliver()
	}
}

// review updates the state from how long c has been silent. It reports whether
// c needs a heartbeat, and whether c should be closed.
func (m *connManager) review(c *conn, now time.Time) (idle, done bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	silence := c.silence(now)
	switch {
	case m.conn == nil && silence < silentAfter && m.node.ctx.Err() == nil:
		m.use(c)
	case m.conn != c:
		return false, !c.hasWaiters()
	case silence >= suspectAfter:
		m.retire(Suspect, SilenceError(silence), now.Add(-silence))
		m.node.warn("a connection turned suspect", m.cause)
	case silence >= silentAfter:
		m.set(Silent)
	case m.onDemand && c.inflight.first == nil && m.queue.first == nil && now.Sub(m.lastUsed) >= closeUnusedAfter:
		m.retire(Idle, nil, now)
		return false, true
	default:
		m.set(Up)
		idle = c.inflight.first == nil && (c.firstSuccess.IsZero() || now.Sub(c.lastHeard()) >= heartbeatAfter)
	}
	return idle, false
}

// outage says why there is no connection.
func (m *connManager) outage(now time.Time) error {
	silence := SilenceError(now.Sub(m.since))
	err := cmp.Or[error](m.cause, silence)
	if errors.As(err, new(SilenceError)) {
		err = silence
	}
	if m.node.reached.Load() || final(err) || IsWrongNode(err) || errors.As(err, new(ReplyError)) {
		return err
	}
	return fmt.Errorf("%w; the cluster announces this address, and it has not been reached from here: "+
		"if the node is up, check its cluster-announce-ip, or use --remap", err)
}
