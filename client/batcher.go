package client

import (
	"context"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
)

// needsUnary is the result of a call that the stream's server cannot take on the
// stream. The call was not sent.
var needsUnary = new(failure)

// A batcher sends queued calls in messages of a stream to the current server. It
// sends nothing twice: each caller decides whether to retry.
type batcher struct {
	servers *pool
	queue   queue
	running sync.WaitGroup // all goroutines of the batcher and its streams
	// callTraces is whether the latest stream listed that feature. A new stream
	// is assumed to be alike, because a wrong guess loses only a trace.
	callTraces atomic.Bool
}

// startBatcher returns a batcher that runs until ctx ends.
func startBatcher(ctx context.Context, servers *pool) *batcher {
	b := &batcher{servers: servers, queue: queue{nonEmpty: make(chan struct{}, 1)}}
	b.running.Go(func() { b.run(ctx) })
	return b
}

var waiters = sync.Pool{New: func() any { return &waiter{result: make(chan result, 1)} }}

// roundTrip sends the call once, and waits for its result or the end of ctx.
func (b *batcher) roundTrip(ctx context.Context, c *call) (response, *failure) {
	w := waiters.Get().(*waiter)
	w.call = *c
	w.deadline, _ = ctx.Deadline()
	if err := b.queue.push(w); err != nil {
		return response{}, &failure{err, notStarted}
	}
	select {
	case r := <-w.result:
		// Only now is w certain to be in neither the queue nor a stream.
		w.call = call{}
		waiters.Put(w)
		return r.response, r.failure
	case <-ctx.Done():
	}
	if b.queue.remove(w) {
		return response{}, &failure{unsentError(ctx.Err()), notStarted}
	}
	select {
	case r := <-w.result:
		return r.response, r.failure
	default:
		return response{}, &failure{contextError(ctx.Err()), lost}
	}
}

// run opens a stream for each selected server, when there are calls to send. Each
// stream has its own sender, because sending to a frozen server can block.
func (b *batcher) run(ctx context.Context) {
	defer b.queue.close()
	for {
		select {
		case <-b.queue.nonEmpty:
		case <-ctx.Done():
			return
		}
		s, err := b.openStream(ctx)
		if err != nil {
			b.queue.fail(err)
			continue
		}
		b.running.Go(func() { b.sendOn(ctx, s) })
		<-s.selection.over
	}
}

func (b *batcher) openStream(ctx context.Context) (*stream, *Error) {
	selected, err := b.servers.selected(ctx)
	if err != nil {
		return nil, err
	}
	s, err := openStream(b.servers, selected)
	if err != nil {
		selected.end()
		return nil, err
	}
	b.running.Go(func() {
		if offered, ok := s.readFeatures(); ok {
			b.callTraces.Store(offered.callTraces)
		}
		s.receive(ctx)
	})
	b.running.Go(func() { b.servers.watch(s.ctx, selected, s.hasPending, s.abandonReads) })
	return s, nil
}

// sendOn sends messages on s until its server is no longer selected.
func (b *batcher) sendOn(ctx context.Context, s *stream) {
	defer s.closeSend()
	var batch []*waiter
	for {
		// Yielding lets the callers that a response has just woken join this message.
		runtime.Gosched()
		// The first batch is sent even if the stream has ended, so that callers
		// get the error of a server that refuses every stream.
		batch = b.queue.take(batch[:0], maxMessageSize)
		if batch = b.removeUnsupported(batch, s); len(batch) > 0 {
			s.send(batch)
			b.servers.countMessage(s.selection)
			clear(batch)
		}
		select {
		case <-b.queue.nonEmpty:
		case <-s.selection.over:
			return
		}
		if !b.servers.usable(ctx, s.selection) {
			b.queue.signal() // for the next stream
			return
		}
	}
}

// removeUnsupported returns to their callers the calls that need a feature which
// the server has not listed.
func (b *batcher) removeUnsupported(batch []*waiter, s *stream) []*waiter {
	execute, traces := s.features.Load().execute, b.callTraces.Load()
	return slices.DeleteFunc(batch, func(w *waiter) bool {
		unsupported := w.method == methodExecute && !execute || w.traceparent != "" && !traces
		if unsupported {
			w.fail(needsUnary)
		}
		return unsupported
	})
}
