package lease

import (
	"context"
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/resp"
)

// slowPollThreshold is how long a poll may take before the delay is blamed on
// the cluster, and not on the lease's holder.
const slowPollThreshold = 250 * time.Millisecond

var pollBackoff = backoff.Policy{First: 2 * time.Millisecond, Max: 30 * time.Millisecond}

// The errors of a wait, besides those of its Poll and its context.
var (
	ErrPending  = errors.New("another caller holds the key's lease and has not stored a value")
	ErrDraining = errors.New("the server is draining")
)

// A Waiter is one call that waits for a key's value or its lease.
type Waiter struct {
	Key      []byte
	Deadline time.Time
	// Poll asks the cluster once. Its reply is the value as a String, 1 if the lease
	// is granted, or 0 if another caller holds it.
	Poll func(ctx context.Context, now time.Time) (resp.Value, error)
	// Share is called before the waiter takes a value of that size that another has found.
	Share func(ctx context.Context, size int64) error
	// Waited is set once another caller is known to hold the lease.
	Waited bool

	draining <-chan struct{}
	timeUp   <-chan time.Time
}

// A Result is a key's value or, if Found is false, the grant of its lease.
type Result struct {
	Found bool
	Value []byte
}

// Wait joins the key's queue, and waits for the value or for its turn to poll.
func (qs *Queues) Wait(ctx context.Context, w *Waiter) (Result, error) {
	q := qs.join(w.Key)
	defer qs.leave(q)
	w.draining, w.timeUp = qs.Draining, time.After(time.Until(w.Deadline))
	result, next, err := w.follow(ctx, q)
	switch next {
	case pollForQueue:
		defer func() { <-q.turn }()
		return w.poll(ctx, q)
	case pollAlone:
		return w.poll(ctx, newWaitQueue())
	default:
		return result, err
	}
}

// A waitStep is what a waiter does when it stops following another's polls.
type waitStep uint8

const (
	stopWaiting  waitStep = iota
	pollForQueue          // it has the queue's turn
	pollAlone             // the queue's polls are not answered, and it needs an error of its own
)

// follow waits while another waiter polls.
func (w *Waiter) follow(ctx context.Context, q *waitQueue) (Result, waitStep, error) {
	result, lastPoll := q.watch()
	defer func() { q.unwatch(result) }()
	check := time.NewTicker(slowPollThreshold)
	defer check.Stop()
	halfTime := time.After(time.Until(w.Deadline) / 2)
	for {
		select {
		case q.turn <- struct{}{}:
			return Result{}, pollForQueue, nil
		case <-result.found:
			// A poll that began before this call may have read a value that was since deleted.
			if result.poll > lastPoll {
				w.Waited = true
				return Result{true, result.value}, stopWaiting, w.Share(ctx, int64(len(result.value)))
			}
			q.unwatch(result)
			result, _ = q.watch()
		case now := <-check.C:
			if q.pollIsSlow(now) {
				return Result{}, pollAlone, nil
			}
		case <-halfTime:
			if !q.hasSeenHolder() { // FILL_PENDING would blame a holder that may not exist.
				return Result{}, pollAlone, nil
			}
		case <-w.timeUp:
			if !q.hasSeenHolder() {
				return Result{}, pollAlone, nil
			}
			return Result{}, stopWaiting, w.pending()
		case <-w.draining:
			return Result{}, stopWaiting, ErrDraining
		case <-ctx.Done():
			return Result{}, stopWaiting, ctx.Err()
		}
	}
}

// poll asks the cluster, for the whole queue, until the key has a value or this
// caller has the lease.
func (w *Waiter) poll(ctx context.Context, q *waitQueue) (Result, error) {
	for attempt := 1; ; attempt++ {
		start := time.Now()
		number := q.beginPoll(start)
		reply, err := w.Poll(ctx, start)
		q.endPoll(number, reply)
		switch {
		case err != nil && !time.Now().Before(w.Deadline) && time.Since(start) < slowPollThreshold && q.hasSeenHolder():
			return Result{}, w.pending() // Time happened to run out during a poll.
		case err != nil:
			return Result{}, err
		case reply.Kind == resp.String:
			return Result{true, reply.Bytes}, nil
		case reply.Int == 1:
			return Result{}, nil
		}
		w.Waited = true
		select {
		case <-time.After(pollBackoff.Delay(attempt)):
		case <-q.nudge:
		case <-w.draining:
			return Result{}, ErrDraining
		case <-w.timeUp:
			return Result{}, w.pending()
		case <-ctx.Done():
			return Result{}, ctx.Err()
		}
	}
}

func (w *Waiter) pending() error {
	w.Waited = true
	return ErrPending
}
