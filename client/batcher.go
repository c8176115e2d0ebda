package client

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	maxMessageSize = 64 << 10
	// callOverhead is the most that an id, a timeout and framing add to a call.
	callOverhead = 40
	maxCallSize  = maxMessageSize - callOverhead
)

// A waiter is one attempt at a call, from the queue to its reply.
type waiter struct {
	call     *cachev1.Call // read only while the waiter is in the queue
	size     int
	deadline time.Time // zero if there is none
	id       uint64

	done    chan struct{} // closed once reply or failure is set
	reply   *cachev1.Reply
	failure *failure
}

func (w *waiter) settle(reply *cachev1.Reply, f *failure) {
	w.reply, w.failure = reply, f
	close(w.done)
}

// A batcher packs the calls that are waiting into messages, and keeps a stream
// open for them. It sends nothing twice: that is each caller's decision.
type batcher struct {
	stub    cachev1.CacheServiceClient
	wake    chan struct{}
	running sync.WaitGroup // the sender, and a receiver for each stream

	mu     sync.Mutex // guards the fields below, and the calls of queued waiters
	queue  []*waiter
	lastID uint64
	closed bool
}

// startBatcher returns a batcher that runs until ctx ends.
func startBatcher(ctx context.Context, conn *grpc.ClientConn) *batcher {
	b := &batcher{stub: cachev1.NewCacheServiceClient(conn), wake: make(chan struct{}, 1)}
	b.running.Go(func() { b.send(ctx) })
	return b
}

// roundTrip sends call once, and does not use it after returning.
func (b *batcher) roundTrip(ctx context.Context, call *cachev1.Call, size int) (*cachev1.Reply, *failure) {
	w := &waiter{call: call, size: size + callOverhead, done: make(chan struct{})}
	w.deadline, _ = ctx.Deadline()
	if !b.enqueue(w) {
		return nil, &failure{closedError(), unstarted}
	}
	select {
	case <-w.done:
		return w.reply, w.failure
	case <-ctx.Done():
		if b.withdraw(w) {
			err := contextError(ctx.Err())
			err.Message += " before a server took the call"
			return nil, &failure{err, unstarted}
		}
	}
	select {
	case <-w.done:
		return w.reply, w.failure
	default:
		return nil, &failure{contextError(ctx.Err()), lost}
	}
}

func (b *batcher) enqueue(w *waiter) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if b.closed {
		return false
	}
	b.queue = append(b.queue, w)
	if len(b.queue) == 1 {
		b.signal()
	}
	return true
}

func (b *batcher) signal() {
	select {
	case b.wake <- struct{}{}:
	default:
	}
}

// withdraw takes w out of the queue, and reports whether it was still there.
func (b *batcher) withdraw(w *waiter) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	i := slices.Index(b.queue, w)
	if i >= 0 {
		b.queue = slices.Delete(b.queue, i, i+1)
	}
	return i >= 0
}

func (b *batcher) send(ctx context.Context) {
	var current *stream
	for {
		select {
		case <-b.wake:
		case <-ctx.Done():
			b.mu.Lock()
			b.closed = true
			b.mu.Unlock()
			b.failQueue(closedError())
			return
		}
		// Callers that one response has just woken get to join this message.
		runtime.Gosched()
		if current == nil || !current.usable() {
			var err *Error
			if current, err = openStream(ctx, b.stub, &b.running); err != nil {
				b.failQueue(err)
				continue
			}
		}
		if batch, request := b.take(); len(batch) > 0 {
			current.send(batch, request)
		}
	}
}

func (b *batcher) failQueue(err *Error) {
	b.mu.Lock()
	defer b.mu.Unlock()
	settleAll(b.queue, &failure{err, unstarted})
	b.queue = nil
}

// take removes one message's worth of waiters from the queue. It marshals their
// calls before it unlocks, since a caller may return and reuse its slices then.
func (b *batcher) take() ([]*waiter, encoded) {
	b.mu.Lock()
	defer b.mu.Unlock()
	calls := make([]*cachev1.Call, 0, min(len(b.queue), maxMessageSize/callOverhead))
	now, size := time.Now(), 0
	for _, w := range b.queue {
		if size += w.size; size > maxMessageSize {
			b.signal()
			break
		}
		b.lastID++
		w.id, w.call.Id = b.lastID, b.lastID
		if !w.deadline.IsZero() {
			w.call.Timeout = durationpb.New(max(w.deadline.Sub(now), time.Nanosecond))
		}
		calls = append(calls, w.call)
		w.call = nil
	}
	batch := slices.Clone(b.queue[:len(calls)])
	b.queue = slices.Delete(b.queue, 0, len(calls))

	request, err := (&cachev1.MultiplexRequest{Calls: calls}).MarshalVT()
	if err != nil {
		settleAll(batch, &failure{&Error{Code: codes.Internal, Message: err.Error()}, unstarted})
		return nil, nil
	}
	return batch, request
}

func settleAll(waiters []*waiter, f *failure) {
	for _, w := range waiters {
		w.settle(nil, f)
	}
}
