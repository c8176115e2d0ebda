package client

import (
	"cmp"
	"context"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// A busy client sends this many messages on one stream, and then uses its next. One
	// stream at a time keeps the batches as large as possible.
	messagesPerStream = 256
	// busyTime is how soon a client must have sent those messages to count as busy.
	busyTime = 10 * time.Second
	// maxStreams is over how many servers a busy client spreads its calls.
	maxStreams = 3
	// idleTime is how long a stream may be unused before it is closed, unless it is the
	// one that a quiet client keeps.
	idleTime = 30 * time.Second
)

// A dispatcher holds the queue, and decides which stream takes its calls. A client
// has one for large calls and one for all others.
type dispatcher struct {
	ctx     context.Context // ends when the client is closed
	servers *servers
	running *sync.WaitGroup // all goroutines of the client
	large   bool
	// cache is filled by the current stream, unless its server is untracked.
	cache            *localCache
	untracked        atomic.Bool
	warnOfNoTracking sync.Once

	mu    sync.Mutex // guards the rest, and the state of its streams and calls
	queue queue
	// streams are all that are open. current takes new calls, and is nil if none can.
	streams []*stream
	current *stream
	// The messages that current has taken, and since when.
	messages     int
	currentSince time.Time
	// lastCall is when a call last began, and heard when any server last answered.
	lastCall, heard time.Time
	connector       connector
	watching        bool // the goroutine of watch is running
}

// submit queues the calls, or fails them.
func (d *dispatcher) submit(calls ...*call) {
	d.mu.Lock()
	defer d.mu.Unlock()
	wasEmpty := d.queue.isEmpty()
	for _, c := range calls {
		d.lastCall = c.started
		switch {
		case d.ctx.Err() != nil:
			c.fail(closedError())
		case !d.large && d.queue.bytes+c.size+callBytes > maxQueuedBytes:
			c.fail(queueFullError())
		case !d.isServed() && d.connector.isOutageLongerThan(c):
			c.fail(d.connector.cause)
		default:
			d.queue.push(c)
		}
	}
	if !wasEmpty || d.queue.isEmpty() { // Whatever sends the earlier calls sends these.
		return
	}
	d.startWatching()
	if s := d.current; s != nil && s.hasOneCaller() && s.sending.TryLock() {
		// This saves a hand-over to the stream's goroutine. It cannot block, since the
		// server has read all earlier messages.
		s.send(d.nextMessage(s))
		s.sending.Unlock()
	} else {
		d.advance()
	}
}

// await returns the call's result, which it gives one itself if ctx ends first.
func (d *dispatcher) await(ctx context.Context, c *call) result {
	select {
	case r := <-c.result:
		return r
	case <-ctx.Done():
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	canceled := errors.Is(ctx.Err(), context.Canceled)
	switch s := c.stream; {
	case c.queued != nil && canceled:
		d.queue.remove(c).fail(unsentError(ctx.Err()))
	case c.queued != nil: // A cause says more than "deadline exceeded".
		d.queue.remove(c).fail(cmp.Or(d.connector.cause, c.cause, unsentError(ctx.Err())))
	case s != nil && c.interrupt == nil:
		if canceled || c.isLeaseRequest() { // The server knows the deadline, but no lease may follow its release.
			s.cancelCall(c.message.Id)
		}
		s.abandon(c).fail(contextError(ctx.Err()))
	}
	return <-c.result
}

// isServed reports whether a stream takes new calls.
func (d *dispatcher) isServed() bool { return d.current != nil && !d.current.isSilent() }

// advance gets the queued calls sent: on the current stream, a spare one, or a new one.
func (d *dispatcher) advance() {
	if d.current == nil {
		d.use(d.nextSpare())
	}
	switch {
	case d.queue.isEmpty():
	case d.ctx.Err() != nil:
		d.queue.fail(closedError(), anyCall)
	case d.isServed():
		d.current.wake()
	default:
		d.startConnecting()
	}
}

// use makes s, which may be nil, the current stream.
func (d *dispatcher) use(s *stream) {
	d.trackOn(s)
	d.current, d.messages, d.currentSince = s, 0, time.Now()
}

// nextSpare returns the stream after the current one that could take calls, or nil.
func (d *dispatcher) nextSpare() *stream {
	i := slices.Index(d.streams, d.current)
	for _, s := range slices.Concat(d.streams[i+1:], d.streams[:max(i, 0)]) {
		if !s.retired && !s.isSilent() {
			return s
		}
	}
	return nil
}

// nextMessage returns what s should send now.
func (d *dispatcher) nextMessage(s *stream) encoded {
	now := time.Now()
	batch, awaited := s.batch[:0], s.awaited
	for room := maxMessageSize; s == d.current && !s.isSilent() && !d.queue.isEmpty(); {
		c := d.queue.first()
		if c.effect != read && now.Sub(s.heard) > time.Second && (d.servers.count() > 1 || now.Sub(s.heard) > idleTime) {
			s.ping() // Its reply shows that the server has not frozen, and that the connection works.
			break
		}
		room -= c.size
		if room < 0 && len(batch) > 0 {
			s.wake()
			break
		}
		d.queue.remove(c)
		switch {
		case c.interrupt != nil:
			s.await(c)
			c.result <- result{} // Its caller makes the RPC.
		case s.features&c.needs() != c.needs():
			c.fail(upgradeError(c.message))
		default:
			batch = append(batch, c)
		}
	}
	if len(batch) > 0 || s.awaited > awaited {
		d.messages++
	}
	message := s.register(batch, now)
	clear(batch)
	s.batch = batch
	if s == d.current && d.messages >= messagesPerStream && s.cache == nil { // Another stream would empty the cache.
		d.spread(now)
	}
	return message
}

// spread makes a busy client use its next stream, and open another if it has too few.
func (d *dispatcher) spread(now time.Time) {
	next := d.current
	if now.Sub(d.currentSince) < busyTime {
		d.servers.refreshOlderThan(lookupInterval)
		if len(d.addressesInUse()) < min(maxStreams, d.servers.count()) {
			d.startSpreading(now)
		}
		next = cmp.Or(d.nextSpare(), next)
	}
	d.use(next)
	d.advance()
}

func (d *dispatcher) addressesInUse() (addresses []string) {
	for _, s := range d.streams {
		if !s.retired {
			addresses = append(addresses, s.address)
		}
	}
	return addresses
}

// adopt starts a stream that has answered its first ping. It reports whether that was of use.
func (d *dispatcher) adopt(s *stream) bool {
	if d.ctx.Err() != nil || d.isServed() && slices.Contains(d.addressesInUse(), s.address) {
		d.running.Go(s.close)
		return false
	}
	d.streams, d.heard, d.connector.opened = append(d.streams, s), s.heard, s.heard
	d.running.Go(func() { d.sendOn(s) })
	d.running.Go(func() { d.receiveOn(s) })
	d.use(s)
	d.startWatching()
	d.leaveSilentStreams()
	return true
}

// retire gives s no more calls. It is half-closed, and closed once it has ended or is
// silent, and no caller waits for it.
func (d *dispatcher) retire(s *stream) {
	s.retired = true
	s.wake()
	if s == d.current {
		d.use(nil)
	}
	d.advance()
	if s.awaited == 0 && (s.ended || s.isSilent()) {
		s.cancel()
		d.streams = slices.DeleteFunc(d.streams, func(other *stream) bool { return other == s })
	}
}

// sendOn is the goroutine that sends for s. Each stream has its own, because sending to a
// frozen server can block.
func (d *dispatcher) sendOn(s *stream) {
	defer s.close()
	for {
		select {
		case <-s.woken:
		case <-s.ctx.Done():
			return
		}
		runtime.Gosched() // Lets the callers that a response has just woken join this message.
		s.sending.Lock()
		d.mu.Lock()
		message, retired := d.nextMessage(s), s.retired
		d.mu.Unlock()
		s.send(message)
		if retired {
			_ = s.rpc.CloseSend() // It never fails. The calls that were sent are still answered.
			<-s.ctx.Done()
		}
		s.sending.Unlock()
	}
}

// receiveOn is the goroutine that delivers the replies of s, until it ends.
func (d *dispatcher) receiveOn(s *stream) {
	var message cachev1.MultiplexResponse
	for err := error(nil); err == nil; {
		clear(message.HitValues) // The slices of packed Gets are used again.
		message = cachev1.MultiplexResponse{HitIds: message.HitIds[:0], HitValues: message.HitValues[:0], HitKeepMs: message.HitKeepMs[:0]}
		err = s.rpc.RecvMsg(&message)
		d.mu.Lock()
		switch {
		case err != nil:
			cause, _ := statusError(err)
			s.end(cause, &d.queue)
			d.retire(s)
		case s.deliver(&message, &d.queue):
			d.retire(s)
			if d.current == nil && !d.large {
				d.startConnecting() // The next call should not pay for the handshake.
			}
		default:
			d.heard = s.heard
			d.advance() // Calls may have waited for a ping's reply.
		}
		d.mu.Unlock()
	}
}

// close fails the queued calls. d.ctx must have ended, which ends the streams.
func (d *dispatcher) close() {
	d.mu.Lock()
	defer d.mu.Unlock()
	d.advance()
}
