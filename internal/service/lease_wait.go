package service

import (
	"context"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
)

// slowPollThreshold is how long a poll may take before the delay is blamed on
// the cluster, and not on the lease's holder.
const slowPollThreshold = 250 * time.Millisecond

var pollBackoff = backoff.Policy{First: 2 * time.Millisecond, Max: 30 * time.Millisecond}

// A leaseWaiter is one GetOrLease call that waits for a key's value or its lease.
type leaseWaiter struct {
	service  *Service
	key      []byte
	token    []byte
	ttl      int64 // of the lease, in milliseconds
	started  time.Time
	deadline time.Time
	timeUp   <-chan time.Time
	// waited is set once another caller is known to hold the lease.
	waited bool
}

// wait joins the key's queue, and waits for the value or for its turn to poll.
func (w *leaseWaiter) wait(ctx context.Context) (*cachev1.GetOrLeaseResponse, error) {
	q := w.service.waitQueues.join(w.key)
	defer w.service.waitQueues.leave(q)
	w.timeUp = time.After(time.Until(w.deadline))
	response, next, err := w.follow(ctx, q)
	switch next {
	case pollForQueue:
		defer func() { <-q.turn }()
		return w.poll(ctx, q)
	case pollAlone:
		return w.poll(ctx, newWaitQueue())
	default:
		return response, err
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
func (w *leaseWaiter) follow(ctx context.Context, q *waitQueue) (*cachev1.GetOrLeaseResponse, waitStep, error) {
	result, lastPoll := q.watch()
	defer func() { q.unwatch(result) }()
	check := time.NewTicker(slowPollThreshold)
	defer check.Stop()
	halfTime := time.After(time.Until(w.deadline) / 2)
	for {
		select {
		case q.turn <- struct{}{}:
			return nil, pollForQueue, nil
		case <-result.found:
			// A poll that began before this call may have read a value that was since deleted.
			if result.poll > lastPoll {
				response, err := w.respondWith(ctx, result.value)
				return response, stopWaiting, err
			}
			q.unwatch(result)
			result, _ = q.watch()
		case now := <-check.C:
			if q.pollIsSlow(now) {
				return nil, pollAlone, nil
			}
		case <-halfTime:
			if !q.hasSeenHolder() { // FILL_PENDING would blame a holder that may not exist.
				return nil, pollAlone, nil
			}
		case <-w.timeUp:
			if !q.hasSeenHolder() {
				return nil, pollAlone, nil
			}
			return nil, stopWaiting, w.fillPending()
		case <-w.service.draining:
			return nil, stopWaiting, errDraining
		case <-ctx.Done():
			return nil, stopWaiting, ctx.Err()
		}
	}
}

// respondWith returns a value that another waiter has found. Each response is a
// copy of it, so the waiters take turns when there is no room for all.
func (w *leaseWaiter) respondWith(ctx context.Context, value []byte) (*cachev1.GetOrLeaseResponse, error) {
	w.waited = true
	if rpc := admission.From(ctx); rpc != nil {
		if err := rpc.AwaitRoom(int64(len(value)), w.deadline); err != nil {
			return nil, err
		}
		rpc.Keep(int64(len(value)))
	}
	return &cachev1.GetOrLeaseResponse{Found: true, Value: value}, nil
}

// poll asks the cluster, for the whole queue, until the key has a value or this
// caller has the lease.
func (w *leaseWaiter) poll(ctx context.Context, q *waitQueue) (*cachev1.GetOrLeaseResponse, error) {
	for attempt := 1; ; attempt++ {
		start := time.Now()
		number := q.beginPoll(start)
		reply, err := w.tryLease(ctx, start)
		q.endPoll(number, reply)
		switch {
		case err != nil && !time.Now().Before(w.deadline) && time.Since(start) < slowPollThreshold && q.hasSeenHolder():
			return nil, w.fillPending() // Time happened to run out during a poll.
		case err != nil:
			return nil, err
		case reply.Kind == resp.String:
			return &cachev1.GetOrLeaseResponse{Found: true, Value: reply.Bytes}, nil
		case reply.Int == 1:
			w.service.Stats.Granted.Add(1)
			return &cachev1.GetOrLeaseResponse{Lease: w.token}, nil
		}
		w.waited = true
		select {
		case <-time.After(pollBackoff.Delay(attempt)):
		case <-q.nudge:
		case <-w.service.draining:
			return nil, errDraining
		case <-w.timeUp:
			return nil, w.fillPending()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// tryLease runs lease.lua. It is idempotent: a second run finds its own token.
func (w *leaseWaiter) tryLease(ctx context.Context, now time.Time) (resp.Value, error) {
	r := w.service.newRequest(ctx, w.deadline)
	defer r.Release()
	r.setCommand(access.Write, takeLease, routing.IdempotentWrite, w.key, w.token, r.number(w.ttl))
	r.run(ctx, now)
	reply, err := r.commandReply()
	if err != nil {
		return resp.Value{}, r.outcome(err)
	}
	return *reply, nil
}

func (w *leaseWaiter) fillPending() error {
	w.waited = true
	err := newStatusError(cachev1.Reason_REASON_FILL_PENDING, fmt.Sprintf(
		"time ran out after %.2f s of waiting for the value: another caller holds the key's lease and has not stored one", time.Since(w.started).Seconds()))
	err.slot = fmt.Sprint(topology.SlotOf(w.key))
	return err
}

// filled records the end of a Set with a lease.
func (s *Service) filled(key []byte, applied bool) {
	if !applied {
		s.Stats.Voided.Add(1)
		return
	}
	s.Stats.Filled.Add(1)
	s.waitQueues.nudge(key)
}
