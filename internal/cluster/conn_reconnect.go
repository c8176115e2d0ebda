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

const (
	// closeUnusedAfter is how long an on-demand connection stays open without work.
	closeUnusedAfter = 30 * time.Second
	// dialPatience, and a few round trips, is how long batches wait for an on-demand
	// connection before the open ones carry them.
	dialPatience = 400 * time.Millisecond
)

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
		late := time.AfterFunc(dialPatience+4*m.node.Latency(), m.dialIsLate)
		s, err := m.node.dial(ctx, m.kind)
		late.Stop()
		if err != nil {
			m.dialFailed(err)
			if isSetupRefused(err) {
				backoff.Sleep(ctx, retryRefusedSetupAfter)
			}
			continue
		}
		m.adopt(s)
		m.awaitNeed(ctx)
		// A connection that is cut at once counts as a failed dial, unless callers' large
		// commands may be the cause: the next of those is not to wait.
		if time.Since(s.opened) > time.Second || m.onDemand {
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
	case m.isUnused(time.Now()):
		m.cause = nil
		m.set(Idle)
		return false
	case m.get() == Idle:
		m.since = time.Now()
		m.set(Connecting)
	}
	return true
}

// isUnused reports whether the manager should have no connection. One for tracking
// stays, because closing it would report all keys of its shard. The caller holds m.mu.
func (m *connManager) isUnused(now time.Time) bool {
	return m.onDemand && m.kind != TrackingConn && m.weight.Load() == 0 && now.Sub(m.lastUsed) >= closeUnusedAfter
}

// dialIsLate treats a dial that hangs as failed, if the node answers on other connections.
func (m *connManager) dialIsLate() {
	if m.onDemand && m.node.State() == Up {
		m.dialFailed(SilenceError(dialPatience))
	}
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
	if m.kind == TrackingConn {
		m.reportedUntil.Store(int64(m.node.cluster.age(time.Now())))
	}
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
		m.reportedUntil.Store(0)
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
		m.logRefusedSetup(err)
	} else if changed {
		m.node.warn(dialFailedMessage(err), m.outage(time.Now()))
	}
	m.rejectQueue()
}

func (m *connManager) logRefusedSetup(err error) {
	if !m.node.refusalLogged[m.kind].Swap(true) {
		m.node.log.Warn(m.kind.setupRefusedMessage(), "cause", err.Error())
	}
}

func (m *connManager) leave() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.retire(Down, ErrLeft, time.Now())
	m.rejectQueue()
}

// rejectQueue returns the queued batches to their owners, if they are not to wait.
func (m *connManager) rejectQueue() {
	if err := m.rejection(); err != nil {
		m.returnQueued(err, func(*Batch) bool { return true })
	}
}

// review updates the state from how long c has been silent. It reports whether
// c needs a heartbeat, and whether c should be closed.
func (m *connManager) review(c *conn, now time.Time) (idle, done bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	c.noteUpload(now)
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
	case m.isUnused(now):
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
