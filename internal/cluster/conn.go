package cluster

import (
	"context"
	"errors"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/resp"
)

const (
	watchInterval = 100 * time.Millisecond
	// heartbeatAfter is how long a connection may be idle before it is probed.
	heartbeatAfter = 400 * time.Millisecond
	silentAfter    = 250 * time.Millisecond
	suspectAfter   = time.Second
)

// A conn pipelines the batches of a manager over one session. Its writer, reader
// and watcher each run on their own, so that none can block another.
type conn struct {
	*SyncConn
	manager *connManager
	wake    chan struct{} // tells the writer of queued batches
	fail    context.CancelCauseFunc

	// Guarded by manager.mu.
	inflight      batchList // taken by the writer and not yet answered
	inflightSince time.Time // when owed was last empty
}

// serve runs the connection until it fails or is no longer needed, then
// settles the batches that it still owes.
func (c *conn) serve(ctx context.Context) {
	w := writer{conn: c}
	var parts sync.WaitGroup
	parts.Go(func() { c.fail(w.run(ctx)) })
	parts.Go(func() { c.fail(hangUp(c.read())) })
	c.fail(c.watch(ctx))
	cause := context.Cause(ctx)
	c.manager.lose(c, cause)
	c.Close()
	parts.Wait()

	c.manager.mu.Lock()
	defer c.manager.mu.Unlock()
	for b := c.inflight.first; b != nil; b = c.inflight.first {
		c.inflight.remove(b)
		b.Sent, b.Err = max(b.Answered, w.sent(b)), cause
		b.release()
	}
}

var errUnasked = errors.New("the node sent a reply that nothing asked for")

func (c *conn) read() error {
	for {
		if err := c.readPushes(); err != nil {
			return err
		}
		c.manager.mu.Lock()
		b := c.inflight.first
		c.manager.mu.Unlock()
		if b == nil {
			return errUnasked
		}
		if err := c.readReplies(b); err != nil {
			return err
		}
		c.manager.answered(c, b)
		b.Sent = b.Answered
		b.release()
	}
}

func (c *conn) readReplies(b *Batch) error {
	limits := c.manager.node.config.Replies
	if b.Calls == 0 {
		limits = ownLimits
	}
	c.in.Expect(len(b.Commands))
	for i := range b.Commands {
		command := &b.Commands[i]
		// If ASKING fails, the command draws a redirect or the same error.
		if command.Asking {
			if _, err := c.readReply(ownLimits); err != nil {
				return err
			}
		}
		if !c.in.ReadShort(&command.Reply, &limits) {
			var err error
			limits.Account = command.Account
			if command.Reply, err = c.readReply(limits); err != nil && !errors.As(err, &command.Dropped) {
				return err
			}
		}
		b.Answered++
	}
	return nil
}

func (c *conn) readReply(limits resp.Limits) (resp.Value, error) {
	if err := c.readPushes(); err != nil {
		return resp.Value{}, err
	}
	return c.in.Read(limits)
}

// readPushes returns when a reply is next.
func (c *conn) readPushes() error {
	for {
		if pushed, err := c.in.Pushed(); !pushed {
			return err
		}
		push, err := c.in.Read(resp.Limits{})
		if err != nil {
			return errors.New("unreadable push: " + err.Error()) // Not a command's dropped reply.
		}
		if c.manager.kind == TrackingConn {
			c.manager.node.invalidate(push)
		}
	}
}

var (
	errRetired = errors.New("the connection was retired")
	ping       = resp.NewHead("PING")
)

// watch judges the connection's silence, and ends it once it takes no new work
// and nobody waits for what it owes.
func (c *conn) watch(ctx context.Context) error {
	ticker := time.NewTicker(watchInterval)
	defer ticker.Stop()
	for {
		select {
		case <-ctx.Done():
			return nil
		case <-ticker.C:
		}
		idle, done := c.manager.review(c, time.Now())
		if done {
			return errRetired
		}
		if idle {
			// Without a reply owed, a dead peer would go unnoticed. A refused
			// heartbeat means that other replies are owed already.
			_ = c.manager.send(&Batch{Commands: []Command{{Head: ping}}, Inbox: NewInbox()}, time.Now())
		}
	}
}

// silence returns for how long replies have been owed with no byte received.
func (c *conn) silence(now time.Time) time.Duration {
	if c.inflight.first == nil {
		return 0
	}
	return min(now.Sub(c.inflightSince), now.Sub(c.lastHeard()))
}

// hasWaiters reports whether any caller still waits for what is owed.
func (c *conn) hasWaiters() bool {
	for b := c.inflight.first; b != nil; b = b.next {
		if b.Calls > 0 && !b.abandoned.Load() {
			return true
		}
	}
	return false
}
