// Package lease lets the callers of one server wait together for keys that other callers are
// loading. For each key one of them polls the cluster, and the others share what it finds.
package lease

import (
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
)

// Queues holds a queue for each key that callers wait for.
type Queues struct {
	// Bytes pays for the values that waiters share.
	Bytes *budget.Pool

	mu    sync.Mutex // guards the rest, the queues, and the unexported fields of their keys
	byKey map[string]*queue
	polls int // begun so far
}

// A queue is the waiters of one key.
type queue struct {
	name    string
	members map[*Key]*Waiter
	// poller, if not nil, polls for all. pollStart is zero between its polls.
	poller    *Waiter
	pollStart time.Time
	// holder is the last one seen, by the poll with the number holderPoll. holders counts the changes.
	holder              int64
	holderPoll, holders int
}

// A sharedValue is charged once, until the last waiter has taken it.
type sharedValue struct {
	bytes   []byte
	waiters int
}

func (qs *Queues) join(w *Waiter) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if qs.byKey == nil {
		qs.byKey = map[string]*queue{}
	}
	for i := range w.Keys {
		k := &w.Keys[i]
		q := qs.byKey[string(k.Name)]
		if q == nil {
			q = &queue{name: string(k.Name), members: map[*Key]*Waiter{}}
			qs.byKey[q.name] = q
		}
		q.members[k], k.queue = w, q
	}
	w.earlierPolls = qs.polls
}

// leave takes k out of its queue, if it is in one. Another waiter then polls in place of w.
func (qs *Queues) leave(w *Waiter, k *Key) {
	q := k.queue
	if q == nil {
		return
	}
	delete(q.members, k)
	k.queue = nil
	if q.poller == w {
		q.poller, q.pollStart = nil, time.Time{}
	}
	if len(q.members) == 0 {
		delete(qs.byKey, q.name)
	} else if q.poller == nil {
		q.wakeOne()
	}
}

func (q *queue) wakeOne() {
	for _, w := range q.members {
		w.wake()
		return
	}
}

func (q *queue) wakeAbandoned() {
	for k, w := range q.members {
		if w.Batch && k.firstHolder > 0 && q.holders-k.firstHolder >= maxFailedHolders {
			w.wake()
		}
	}
}

// publish tells the queue of k what the poll with that number has found.
func (qs *Queues) publish(w *Waiter, k *Key, poll int) {
	q := k.queue
	if q.poller == w {
		q.pollStart = time.Time{}
	}
	switch {
	case k.State == Found:
		shared := &sharedValue{bytes: k.Value}
		for other, waiter := range q.members {
			// A poll that began before a call may have read a value that was since deleted.
			if waiter != w && other.shared == nil && poll > waiter.earlierPolls {
				other.shared = shared
				shared.waiters++
				waiter.wake()
			}
		}
		if shared.waiters > 0 {
			qs.Bytes.Force(int64(len(shared.bytes)))
		}
	case (k.State == Leased || k.State == Pending) && poll > q.holderPoll:
		if k.Holder != q.holder {
			q.holders++
			q.wakeAbandoned()
		}
		q.holder, q.holderPoll = k.Holder, poll
	}
}

// unshare ends the use of the value that was shared with k, if any.
func (qs *Queues) unshare(k *Key) {
	if shared := k.shared; shared != nil {
		k.shared = nil
		shared.waiters--
		if shared.waiters == 0 {
			qs.Bytes.Release(int64(len(shared.bytes)))
		}
	}
}

// Nudge makes the queue of key, if there is one, poll now.
func (qs *Queues) Nudge(key []byte) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if q := qs.byKey[string(key)]; q != nil && q.poller != nil {
		q.poller.wake()
	}
}

// Waiters returns how many callers wait for key.
func (qs *Queues) Waiters(key []byte) int {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	if q := qs.byKey[string(key)]; q != nil {
		return len(q.members)
	}
	return 0
}
