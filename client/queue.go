package client

import (
	"slices"
	"sync"
	"time"
)

const (
	maxMessageSize = 64 << 10
	// callOverhead is the most that an id, a timeout and framing add to a call.
	callOverhead = 48

	maxQueuedBytes = 64 << 20
	// waiterSize is roughly the memory that a queued call takes besides its request.
	waiterSize = 256
)

// A waiter is one attempt at a batched call, from the queue to its reply.
type waiter struct {
	call
	deadline time.Time // zero if there is none
	queued   bool      // guarded by the queue's mutex
	result   chan result
}

// A result has either a response or a failure.
type result struct {
	response response
	failure  *failure
}

func (w *waiter) fail(f *failure) { w.result <- result{failure: f} }

func failAll(waiters []*waiter, f *failure) {
	for _, w := range waiters {
		w.fail(f)
	}
}

// A queue holds the calls that wait to be sent, up to maxQueuedBytes.
type queue struct {
	// nonEmpty has a value when the queue may hold calls.
	nonEmpty chan struct{}

	mu sync.Mutex // guards the fields below
	// waiters includes those that were removed, until they are half of it. That
	// keeps removal cheap when a long queue times out.
	waiters []*waiter
	removed int
	bytes   int
	closed  bool
}

func (q *queue) signal() {
	select {
	case q.nonEmpty <- struct{}{}:
	default:
	}
}

func (q *queue) push(w *waiter) *Error {
	size := w.size() + waiterSize
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
		return closedError()
	case q.bytes+size > maxQueuedBytes:
		return queueFullError()
	}
	w.queued, q.bytes = true, q.bytes+size
	q.waiters = append(q.waiters, w)
	if len(q.waiters) == 1 {
		q.signal()
	}
	return nil
}

// remove takes w out of the queue, and reports whether it was still there.
func (q *queue) remove(w *waiter) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !w.queued {
		return false
	}
	q.release(w)
	w.call = call{}
	q.removed++
	if 2*q.removed >= len(q.waiters) {
		q.waiters = slices.DeleteFunc(q.waiters, func(w *waiter) bool { return !w.queued })
		q.removed = 0
	}
	return true
}

func (q *queue) release(w *waiter) {
	w.queued, q.bytes = false, q.bytes-w.size()-waiterSize
}

// take appends the oldest calls to batch, as many as fit in room bytes.
func (q *queue) take(batch []*waiter, room int) []*waiter {
	q.mu.Lock()
	defer q.mu.Unlock()
	taken := 0
	for _, w := range q.waiters {
		if !w.queued {
			q.removed--
		} else if room -= w.size(); room >= 0 {
			q.release(w)
			batch = append(batch, w)
		} else {
			q.signal()
			break
		}
		taken++
	}
	q.waiters = slices.Delete(q.waiters, 0, taken)
	return batch
}

// fail ends every queued call with err.
func (q *queue) fail(err *Error) {
	failAll(q.take(nil, maxQueuedBytes), &failure{err, notStarted})
}

// close fails the queued calls and all later ones.
func (q *queue) close() {
	q.mu.Lock()
	q.closed = true
	q.mu.Unlock()
	q.fail(closedError())
}
