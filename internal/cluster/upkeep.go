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

// keep dials whenever there is no connection, until the node leaves. It is the
// only dialler, and no caller's deadline reaches it.
func (l *link) keep() {
	ctx := l.node.ctx
	defer l.leave()
	for failures := 0; ; failures++ {
		if failures > 0 && !backoff.Sleep(ctx, redial.Delay(failures)) {
			return
		}
		if !l.connected() {
			s, err := l.node.config.Dialer.dial(ctx, l.node.Addr, l.node.Addr.Host, l.lane.setup()...)
			if err != nil {
				l.dialFailed(err)
				continue
			}
			l.adopt(s)
		}
		connected := time.Now()
		for l.connected() {
			select {
			case <-l.lost:
			case <-ctx.Done():
				return
			}
		}
		if time.Since(connected) > time.Second {
			failures = -1
		}
	}
}

func (l *link) connected() bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.conn != nil
}

func (l *link) adopt(s *Session) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != nil { // A suspect one came back to life first.
		s.Close()
		return
	}
	// Not the node's context: sent writes get their replies even if it leaves.
	ctx, fail := context.WithCancelCause(l.node.clusterCtx)
	c := &conn{Session: s, link: l, wake: make(chan struct{}, 1), fail: fail}
	l.use(c)
	l.node.Stats.Dials.Add(1)
	l.node.tasks.Go(func() { c.serve(ctx) })
}

// use makes c the connection that takes new work.
func (l *link) use(c *conn) {
	if l.cause != nil {
		l.node.log.Info("a node answers again", "after", time.Since(l.since).Round(time.Millisecond))
	}
	l.conn, l.cause, l.reached = c, nil, true
	l.oldest.Store(0)
	l.set(Up)
	signal(c.wake)
}

// retire stops giving work to the connection in use.
func (l *link) retire(state State, cause error, since time.Time) {
	l.conn, l.cause, l.since = nil, cause, since
	l.set(state)
	signal(l.lost)
	if l.lane == Tracked {
		l.node.untrack()
	}
}

// lose records that c has failed.
func (l *link) lose(c *conn, cause error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != c {
		return
	}
	l.retire(Connecting, cause, time.Now())
	if l.node.ctx.Err() == nil {
		l.node.warn("a connection was cut", cause)
	}
}

func (l *link) dialFailed(err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.conn != nil || l.node.ctx.Err() != nil {
		return
	}
	news := l.get() != Down || IsRefused(err) != IsRefused(l.cause)
	l.cause = err
	l.set(Down)
	if news {
		l.node.warn("a node cannot be reached", l.outage(time.Now()))
	}
	l.bounceIfFinal()
}

func (l *link) leave() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.retire(Down, ErrLeft, time.Now())
	l.bounceIfFinal()
}

func (l *link) bounceIfFinal() {
	for b := l.queue.first; b != nil && final(l.cause); b = l.queue.first {
		l.queue.remove(b)
		b.Err = l.cause
		b.deliver()
	}
}

// review acts on c's silence. It reports whether c is due a heartbeat, and
// whether it has no further use.
func (l *link) review(c *conn, now time.Time) (idle, done bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	silence := c.silence(now)
	switch {
	case l.conn == nil && silence < silentAfter && l.node.ctx.Err() == nil:
		l.use(c)
	case l.conn != c:
		return false, !c.awaited()
	case silence >= suspectAfter:
		l.retire(Suspect, SilenceError(silence), now.Add(-silence))
		l.node.warn("a connection turned suspect", l.cause)
	case silence >= silentAfter:
		l.set(Silent)
	default:
		l.set(Up)
		idle = c.owed.first == nil && now.Sub(c.lastHeard()) >= heartbeatAfter
	}
	return idle, false
}

// outage says why there is no connection.
func (l *link) outage(now time.Time) error {
	silence := SilenceError(now.Sub(l.since))
	err := cmp.Or[error](l.cause, silence)
	if errors.As(err, new(SilenceError)) {
		err = silence
	}
	if l.reached || final(err) || errors.As(err, new(ReplyError)) {
		return err
	}
	return fmt.Errorf("%w; the cluster announces this address, and it has not been reached from here: "+
		"if the node is up, check its cluster-announce-ip, or use --remap", err)
}
