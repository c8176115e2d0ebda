// Package lease lets the callers of one server wait together for a key that another
// caller is loading: one of them polls the cluster, and the others share what it finds.
package lease

import (
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// Queues holds a queue for each key that callers wait for.
type Queues struct {
	// Bytes pays for the values that waiters share.
	Bytes *budget.Pool
	// Draining ends every wait when it is closed.
	Draining <-chan struct{}

	mu    sync.Mutex // guards byKey, and the length of each queue
	byKey map[string]*waitQueue
}

func (qs *Queues) join(key []byte) *waitQueue {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	q := qs.byKey[string(key)]
	if q == nil {
		if qs.byKey == nil {
			qs.byKey = map[string]*waitQueue{}
		}
		q = newWaitQueue()
		q.key, q.bytes = string(key), qs.Bytes
		qs.byKey[q.key] = q
	}
	q.length++
	return q
}

func (qs *Queues) leave(q *waitQueue) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	q.length--
	if q.length == 0 {
		delete(qs.byKey, q.key)
	}
}

// Nudge makes the queue of key, if there is one, poll now.
func (qs *Queues) Nudge(key []byte) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if q := qs.byKey[string(key)]; q != nil {
		select {
		case q.nudge <- struct{}{}:
		default:
		}
	}
}

// Watchers returns how many callers wait for another's poll of key.
func (qs *Queues) Watchers(key []byte) int {
	q := qs.join(key)
	defer qs.leave(q)
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.next.watchers
}

// A waitQueue is the callers that wait for one key. One of them at a time polls
// the cluster, and the others get the value that it finds.
type waitQueue struct {
	key    string
	bytes  *budget.Pool
	length int
	turn   chan struct{} // full while a waiter is the one that polls
	nudge  chan struct{}

	mu        sync.Mutex  // guards the rest, and each pollResult's watchers
	polls     int         // begun so far
	pollStart time.Time   // of the poll under way, or zero
	sawHolder bool        // a poll has found the lease taken
	next      *pollResult // not found yet
}

// A pollResult is a value that a poll has found, or the next that one will find.
// The value is charged once, for as long as any waiter watches it.
type pollResult struct {
	found    chan struct{} // closed once poll and value are set
	poll     int
	value    []byte
	watchers int
}

func newWaitQueue() *waitQueue {
	return &waitQueue{turn: make(chan struct{}, 1), nudge: make(chan struct{}, 1), next: &pollResult{found: make(chan struct{})}}
}

// watch returns the next result, and the number of the last poll that has begun.
// unwatch must follow.
func (q *waitQueue) watch() (result *pollResult, lastPoll int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.next.watchers++
	return q.next, q.polls
}

func (q *waitQueue) unwatch(result *pollResult) {
	q.mu.Lock()
	defer q.mu.Unlock()
	result.watchers--
	if result.watchers == 0 {
		q.bytes.Release(int64(len(result.value)))
	}
}

func (q *waitQueue) beginPoll(now time.Time) (number int) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.polls++
	q.pollStart = now
	return q.polls
}

// endPoll takes the reply of a Poll, or Null if the poll failed.
func (q *waitQueue) endPoll(number int, reply resp.Value) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.pollStart = time.Time{}
	q.sawHolder = q.sawHolder || reply.Kind == resp.Integer
	if reply.Kind == resp.String && q.next.watchers > 0 {
		q.bytes.Force(int64(len(reply.Bytes)))
		q.next.poll, q.next.value = number, reply.Bytes
		close(q.next.found)
		q.next = &pollResult{found: make(chan struct{})}
	}
}

// pollIsSlow reports whether the poll under way has passed slowPollThreshold.
func (q *waitQueue) pollIsSlow(now time.Time) bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return !q.pollStart.IsZero() && now.Sub(q.pollStart) >= slowPollThreshold
}

func (q *waitQueue) hasSeenHolder() bool {
	q.mu.Lock()
	defer q.mu.Unlock()
	return q.sawHolder
}
