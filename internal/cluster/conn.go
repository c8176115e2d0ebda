package cluster

import (
	"context"
	"errors"
	"io"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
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
	written atomic.Int64 // the bytes that the socket has accepted

	// reading is the batch whose replies are being read. Only the reader sets it,
	// and with manager.mu held.
	reading *Batch
	// Used by the reader alone: the bytes received for that batch beyond those expected,
	// and when the first came.
	received     int64
	receivedFrom time.Time

	// Guarded by manager.mu.
	inflight      batchList // taken by the writer and not yet answered
	inflightSince time.Time // when inflight was last empty
	replyBytes    int64     // the sum of ReplyBytes over inflight
	taken         int64     // the size of all batches that the writer has taken
	allowsMulti   bool      // the node has accepted MULTI and EXEC
	multiCheck    *Batch    // asks that, while it is in flight
	uploaded      int64     // see noteUpload
	uploadedAt    time.Time
	waitsForReply bool      // the writer holds a batch back until another is answered
	firstSuccess  time.Time // when a batch was first answered without an error
}

// serve runs the connection until it fails or is no longer needed. It then
// returns the unanswered batches to their owners.
func (c *conn) serve(ctx context.Context) {
	w := writer{conn: c}
	var parts sync.WaitGroup
	parts.Go(func() {
		err := w.run(ctx)
		// A node that refuses a request may say why and then close. The reader gets
		// to read that, and ends the connection when it finds it closed.
		backoff.Sleep(ctx, silentAfter)
		c.fail(err)
	})
	parts.Go(func() { c.fail(explainEOF(c.read())) })
	parts.Go(func() { c.recheck(ctx) })
	if c.manager.kind == TrackingConn {
		parts.Go(func() { c.manager.checkTracking(ctx) })
	}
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

// A reply congests its connection once it has passed both of these, the first
// beyond its expected size. On a fast link, waiting for a large reply costs less
// than sending other reads again.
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
	c.received += int64(n)
	return n, err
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
			_ = c.manager.send(newOwnBatch(WireCommand{Head: ping}), time.Now())
		}
	}
}

// The node cannot reply while a request is on its way. Buffers beyond the socket, as in a
// proxy, hide up to hiddenUploadBytes of that way, which are given slowUploadRate.
const (
	hiddenUploadBytes = 256 << 10
	slowUploadRate    = 128 << 10 // bytes a second
)

// noteUpload records whether more of the oldest batch has left the socket since the last
// call. Later batches do not count: the kernel of a frozen node still accepts those.
func (c *conn) noteUpload(now time.Time) {
	if b := c.inflight.first; b != nil && b.size >= copyLimit && c.uploaded < b.end {
		if uploaded := c.written.Load() - c.unsentBytes(); uploaded != c.uploaded {
			c.uploaded, c.uploadedAt = uploaded, now
		}
	}
}

// silence returns for how long replies have been due with no progress either way.
func (c *conn) silence(now time.Time) time.Duration {
	b := c.inflight.first
	if b == nil {
		return 0
	}
	silence := min(now.Sub(c.inflightSince), now.Sub(c.lastHeard()), now.Sub(c.uploadedAt))
	if b.size >= copyLimit {
		silence -= min(silence, time.Duration(min(b.size, hiddenUploadBytes))*time.Second/slowUploadRate)
	}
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
