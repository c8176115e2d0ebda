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

// reconnectLoop dials whenever there is no connection, until the node leaves. It is the
// only dialler, and no caller's deadline reaches it.
func (m *connManager) reconnectLoop() {
	ctx := m.node.ctx
	defer m.leave()
	for failures := 0; ; failures++ {
		if failures > 0 && !backoff.Sleep(ctx, redial.Delay(failures)) {
			return
		}
		if !m.connected() {
			s, err := m.node.config.Dialer.dial(ctx, m.node.Addr, m.node.Addr.Host, m.kind.setup()...)
			if err != nil {
				m.dialFailed(err)
				continue
			}
			m.adopt(s)
		}
		connected := time.Now()
		for m.connected() {
			select {
			case <-m.lost:
			case <-ctx.Done():
				return
			}
		}
		if time.Since(connected) > time.Second {
			failures = -1
		}
	}
}

func (m *connManager) connected() bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.conn != nil
}

func (m *connManager) adopt(s *SyncConn) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.conn != nil { // A suspect one came back to life first.
		s.Close()
		return
	}
	// Not the node's context: sent writes get their replies even if it leaves.
	ctx, fail := context.WithCancelCause(m.node.clusterCtx)
	c := &conn{SyncConn: s, manager: m, wake: make(chan struct{}, 1), fail: fail}
	m.use(c)
	m.node.Stats.Dials.Add(1)
	m.node.tasks.Go(func() { c.serve(ctx) })
}

// use makes c the connection that takes new work.
func (m *connManager) use(c *conn) {
	if m.cause != nil {
		m.node.log.Info("a node answers again", "after", time.Since(m.since).Round(time.Millisecond))
	}
	m.conn, m.cause, m.reached = c, nil, true
	m.oldest.Store(0)
	m.set(Up)
	signal(c.wake)
}

// retire stops giving work to the connection in use.
func (m *connManager) retire(state State, cause error, since time.Time) {
	m.conn, m.cause, m.since = nil, cause, since
	m.set(state)
	signal(m.lost)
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
	news := m.get() != Down || IsRefused(err) != IsRefused(m.cause)
	m.cause = err
	m.set(Down)
	if news {
		m.node.warn("a node cannot be reached", m.outage(time.Now()))
	}
	m.bounceIfFinal()
}

func (m *connManager) leave() {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.retire(Down, ErrLeft, time.Now())
	m.bounceIfFinal()
}

func (m *connManager) bounceIfFinal() {
	for b := m.queue.first; b != nil && final(m.cause); b = m.queue.first {
		m.queue.remove(b)
		b.Err = m.cause
		b.deliver()
	}
}

// review acts on c's silence. It reports whether c is due a heartbeat, and
// whether it has no further use.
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
	default:
		m.set(Up)
		idle = c.inflight.first == nil && now.Sub(c.lastHeard()) >= heartbeatAfter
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
	if m.reached || final(err) || errors.As(err, new(ReplyError)) {
		return err
	}
	return fmt.Errorf("%w; the cluster announces this address, and it has not been reached from here: "+
		"if the node is up, check its cluster-announce-ip, or use --remap", err)
}
