package lease

import (
	"context"
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
)

const (
	// slowPoll is how long a poll may take before the delay is blamed on the cluster, and
	// not on the lease's holder.
	slowPoll = 250 * time.Millisecond
	// lastPollMargin is the most time that a batch keeps free before its deadline. A poll that the deadline
	// cut short would leave it in doubt about leases that it knew to be another's.
	lastPollMargin = 100 * time.Millisecond
	// pausePerKey bounds the load that one waiter puts on the nodes.
	pausePerKey = 100 * time.Microsecond
	// maxFailedHolders is how many holders in a row may leave no value before a key is Abandoned.
	maxFailedHolders = 2
)

var pollBackoff = backoff.Policy{First: 2 * time.Millisecond, Max: 30 * time.Millisecond}

// ErrDraining ends a wait when its server or its stream drains.
var ErrDraining = errors.New("the server is draining")

// A State is what is known of a key.
type State uint8

// The states. A wait goes on for the first two.
const (
	Untried   State = iota
	Pending         // another caller holds its lease
	Found           // it has a Value
	Leased          // the waiter holds its lease
	Abandoned       // too many holders have left no value
	Failed          // it has an Err
	Doubtful        // it has an Err, and the waiter may hold its lease
)

// A Key is one key of a Waiter.
type Key struct {
	Name  []byte
	State State
	Value []byte
	Err   error
	// Holder stands for the token in the lease, if it is Pending or Leased.
	Holder int64

	queue       *queue // nil once its wait is over
	shared      *sharedValue
	firstHolder int // the queue's count when it was first Pending
}

// A Waiter is one call that waits for the values or the leases of its keys.
type Waiter struct {
	Keys     []Key
	Deadline time.Time
	// Draining ends the wait when it is closed.
	Draining <-chan struct{}
	// Batch makes it poll every key itself at first, and lets keys become Abandoned.
	// With NoWait, that first poll is all.
	Batch, NoWait bool
	// Poll asks the cluster once, and sets the exported fields of each key.
	Poll func(keys []*Key)
	// Share is called before the waiter takes a value of that size that another has found.
	Share func(size int64) error
	// Waited is set once another caller is known to have held a lease.
	Waited bool

	woken        chan struct{}
	earlierPolls int // those that began before it joined
	// halfTime is when it stops following another's polls that have shown no holder.
	halfTime time.Time
	// lastPoll is when it stops polling the keys that are Pending.
	lastPoll time.Time
}

func (w *Waiter) wake() {
	select {
	case w.woken <- struct{}{}:
	default:
	}
}

// Wait returns as soon as w holds a lease or none of its keys is Pending, and at its
// deadline. No key is then Untried.
func (qs *Queues) Wait(ctx context.Context, w *Waiter) error {
	w.woken, w.halfTime = make(chan struct{}, 1), time.Now().Add(time.Until(w.Deadline)/2)
	w.lastPoll = w.Deadline
	if w.Batch {
		w.lastPoll = w.Deadline.Add(-min(lastPollMargin, time.Until(w.Deadline)/10))
	}
	qs.join(w)
	defer qs.leaveAll(w)
	timer := time.NewTimer(time.Hour)
	defer timer.Stop()
	for attempt := 1; ; attempt++ {
		qs.takeShared(w)
		polled := qs.poll(w)
		now := time.Now()
		if w.isDone(now) {
			return nil
		}
		if polled > 1 && !backoff.Sleep(ctx, min(time.Duration(polled)*pausePerKey, w.Deadline.Sub(now))) {
			return ctx.Err()
		}
		pause := slowPoll
		if polled > 0 {
			pause = pollBackoff.Delay(attempt)
		} else if now.Before(w.halfTime) {
			pause = min(pause, w.halfTime.Sub(now))
		}
		timer.Reset(min(pause, time.Until(w.Deadline)))
		select {
		case <-timer.C:
		case <-w.woken:
		case <-w.Draining:
			return ErrDraining
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}

func (w *Waiter) isDone(now time.Time) bool {
	has := func(states ...State) bool {
		for i := range w.Keys {
			if slices.Contains(states, w.Keys[i].State) {
				return true
			}
		}
		return false
	}
	return !has(Untried) && (!has(Pending) || has(Leased, Doubtful) || w.NoWait || !now.Before(w.Deadline))
}

func (qs *Queues) leaveAll(w *Waiter) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for i := range w.Keys {
		qs.leave(w, &w.Keys[i])
		qs.unshare(&w.Keys[i])
	}
}

// takeShared gives w the values that others have found.
func (qs *Queues) takeShared(w *Waiter) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for i := range w.Keys {
		k := &w.Keys[i]
		if k.shared == nil || k.queue == nil {
			continue
		}
		qs.leave(w, k)
		w.Waited, k.State, k.Value = true, Found, k.shared.bytes
		qs.mu.Unlock()
		if k.Err = w.Share(int64(len(k.Value))); k.Err != nil {
			k.State, k.Value = Failed, nil
		}
		qs.mu.Lock()
		qs.unshare(k)
	}
}

// poll polls the keys for which w does not rely on another waiter, and returns their number.
func (qs *Queues) poll(w *Waiter) int {
	began := time.Now()
	keys, number := qs.beginPoll(w, began)
	if len(keys) == 0 {
		return 0
	}
	w.Poll(keys)
	timeRanOut := !time.Now().Before(w.Deadline) && time.Since(began) < slowPoll

	qs.mu.Lock()
	defer qs.mu.Unlock()
	for _, k := range keys {
		if k.State >= Failed && timeRanOut && k.firstHolder > 0 && (k.State == Failed || !w.Batch) {
			k.State, k.Err, k.Holder = Pending, nil, k.queue.holder // The cluster is not to blame.
		}
		qs.publish(w, k, number)
		w.follow(k)
		if k.State != Pending {
			qs.leave(w, k)
		}
	}
	return len(keys)
}

func (qs *Queues) beginPoll(w *Waiter, now time.Time) (keys []*Key, number int) {
	qs.mu.Lock()
	defer qs.mu.Unlock()
	for i := range w.Keys {
		k := &w.Keys[i]
		q := k.queue
		if q == nil {
			continue
		}
		if q.holders > 0 && !w.Batch && k.State == Untried {
			k.State = Pending
		}
		w.follow(k)
		if k.State == Abandoned {
			qs.leave(w, k)
			continue
		}
		if k.State == Pending && (k.shared != nil || !now.Before(w.lastPoll)) {
			continue
		}
		if q.poller == nil || q.poller == w {
			q.poller, q.pollStart = w, now
		}
		// If the queue's polls are not answered, the waiter needs an error of its own.
		isSlow := !q.pollStart.IsZero() && now.Sub(q.pollStart) >= slowPoll
		if q.poller == w || isSlow || k.State == Untried && (w.Batch || !now.Before(w.halfTime)) {
			keys = append(keys, k)
		}
	}
	qs.polls++
	return keys, qs.polls
}

// follow counts the holders that a Pending key has had.
func (w *Waiter) follow(k *Key) {
	if k.State != Pending {
		return
	}
	w.Waited = true
	if k.firstHolder == 0 {
		k.firstHolder = k.queue.holders
	}
	if w.Batch && k.queue.holders-k.firstHolder >= maxFailedHolders {
		k.State = Abandoned
	}
}
