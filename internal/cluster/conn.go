package cluster

import (
	"context"
	"errors"
	"io"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

const (
	watchInterval = 100 * time.Millisecond
	// heartbeatAfter is how long a connection may be idle before it is probed.
	heartbeatAfter = 400 * time.Millisecond
	silentAfter    = 250 * time.Millisecond
	suspectAfter   = time.Second
)

// A conn pipelines the batches of a connManager over one socket. Its writer,
// reader and watcher are separate goroutines, so that none can block another.
type conn struct {
	*SyncConn
	manager *connManager
	wake    chan struct{} // tells the writer that it may be able to take a batch
	fail    context.CancelCauseFunc

	// reading is the batch whose replies are being read. Only the reader sets it,
	// and with manager.mu held.
	reading *Batch
	// Used by the reader alone: the bytes received for that batch, and when the first came.
	received     int
	receivedFrom time.Time

	// Guarded by manager.mu.
	inflight      batchList // taken by the writer and not yet answered
	inflightSince time.Time // when inflight was last empty
	replyBytes    int64     // the sum of ReplyBytes over inflight
	waitsForReply bool      // the writer holds a batch back until another is answered
	firstSuccess  time.Time // when a command first got a reply that was no error
}

// serve runs the connection until it fails or is no longer needed. It then
// returns the unanswered batches to their owners.
func (c *conn) serve(ctx context.Context) {
	w := writer{conn: c}
	var parts sync.WaitGroup
	parts.Go(func() { c.fail(w.run(ctx)) })
	parts.Go(func() { c.fail(explainEOF(c.read())) })
	parts.Go(func() { c.recheck(ctx) })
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
		b := c.beginReading()
		if b == nil {
			return errUnasked
		}
		if err := c.readReplies(b); err != nil {
			return err
		}
		c.received = 0
		c.manager.answered(c, b)
		b.Sent = b.Answered
		b.release()
	}
}

// beginReading returns the batch to which the next reply belongs, or nil.
func (c *conn) beginReading() *Batch {
	c.manager.mu.Lock()
	defer c.manager.mu.Unlock()
	c.reading = c.inflight.first
	return c.reading
}

func (c *conn) readReplies(b *Batch) error {
	limits := c.manager.node.config.Replies
	if b.Internal {
		limits = ownLimits
	}
	c.received, c.receivedFrom = 0, c.lastHeard()
	c.in.Expect(len(b.Commands))
	for range b.discard {
		if err := c.readReply(new(Command), &limits); err != nil {
			return err
		}
	}
	for b.Answered < len(b.Commands) {
		command := &b.Commands[b.Answered]
		// If ASKING fails, the command gets a redirect or the same error.
		if command.Asking {
			if err := c.readReply(new(Command), &resp.Limits{}); err != nil {
				return err
			}
		}
		if !c.in.ReadShort(&command.Reply, &limits) {
			if err := c.readReply(command, &limits); err != nil {
				return err
			}
		}
		if command.Elements > 0 && command.Reply.Kind == resp.List && command.Reply.Elems == nil {
			if err := c.readElements(b.Commands[b.Answered+1:][:command.Elements], &limits); err != nil {
				return err
			}
		}
		if command.isAuth {
			b.skipMissingAuthReply()
		}
		b.Answered += 1 + int(command.Elements)
	}
	return nil
}

func (c *conn) readElements(placeholders []Command, limits *resp.Limits) error {
	for i := range placeholders {
		if command := &placeholders[i]; !c.in.ReadShort(&command.Reply, limits) {
			if err := c.readReply(command, limits); err != nil {
				return err
			}
		}
	}
	return nil
}

// noRoom is the account for the replies of an abandoned batch. Its commands may have
// been sent again, and their calls must not pay for two replies.
var noRoom budget.Account

// readReply sets the Reply or the Dropped of command.
func (c *conn) readReply(command *Command, limits *resp.Limits) (err error) {
	if err := c.readPushes(); err != nil {
		return err
	}
	if command.AnyLength {
		limits = &resp.Limits{Depth: limits.Depth}
	}
	if limits.Account = command.Account; c.reading.abandoned.Load() {
		limits.Account = &noRoom
	}
	if command.Elements > 0 {
		command.Reply, err = c.in.ReadListStart(int(command.Elements), *limits)
	} else {
		command.Reply, err = c.in.Read(*limits)
	}
	if err != nil && errors.As(err, &command.Dropped) {
		return nil
	}
	return err
}

// A reply congests its connection once it has passed both of these. On a fast
// link, waiting for a large reply costs less than sending other reads again.
const (
	congestionBytes = 128 << 10
	congestionTime  = 2 * time.Millisecond
)

// A replyMeter notices when the replies of one batch hold up a connection.
type replyMeter struct {
	io.ReadWriter
	conn *conn
}

func (r *replyMeter) Read(p []byte) (int, error) {
	// Checked before reading, when the batch is known to need more bytes.
	c := r.conn
	if c.received >= congestionBytes && !c.manager.congested.Load() && time.Since(c.receivedFrom) >= congestionTime {
		c.manager.congest(c)
	}
	n, err := r.ReadWriter.Read(p)
	c.received += n
	return n, err
}

// readPushes handles push messages, such as invalidations, until the next message is a reply.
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

// watch checks the connection for silence and sends heartbeats. It returns once
// the connection takes no new work and nobody waits for its replies.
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
			// A dead peer is only noticed while a reply is due. Sending fails only
			// if the connection was lost meanwhile.
			_ = c.manager.send(&Batch{Commands: []Command{{Head: ping}}, Internal: true, Inbox: NewInbox()}, time.Now())
		}
	}
}

// silence returns for how long replies have been due with no byte received.
func (c *conn) silence(now time.Time) time.Duration {
	if c.inflight.first == nil {
		return 0
	}
	silence := min(now.Sub(c.inflightSince), now.Sub(c.lastHeard()))
	if silence >= silentAfter && c.hasUnreadBytes() {
		return 0 // The node has answered. It is the server that is short of CPU.
	}
	return silence
}

// hasWaiters reports whether any caller still waits for a batch in flight.
func (c *conn) hasWaiters() bool {
	for b := c.inflight.first; b != nil; b = b.next {
		if !b.Internal && !b.abandoned.Load() {
			return true
		}
	}
	return false
}
