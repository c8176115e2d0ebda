package service

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// holderReply is the reply of lease.lua when another caller holds the lease.
var holderReply = resp.Value{Kind: resp.Integer}

func stringReply(text string) resp.Value { return resp.Value{Kind: resp.String, Bytes: []byte(text)} }

func TestAQueueLivesAsLongAsItHasWaiters(t *testing.T) {
	var queues waitQueues
	first, second, other := queues.join([]byte("a")), queues.join([]byte("a")), queues.join([]byte("b"))
	queues.nudge([]byte("a"))
	queues.nudge([]byte("a"))
	queues.nudge([]byte("nobody waits"))
	if first != second || first == other || len(first.nudge) != 1 || len(other.nudge) != 0 {
		t.Error("each key must have one queue, and get only its own nudges")
	}
	queues.leave(first)
	queues.leave(other)
	if len(queues.byKey) != 1 {
		t.Errorf("%d queues for one waiter", len(queues.byKey))
	}
	if queues.leave(second); len(queues.byKey) != 0 {
		t.Error("a queue outlived its waiters")
	}
}

func TestASharedValueIsChargedOnceUntilItsLastWaiterLeaves(t *testing.T) {
	queues := waitQueues{bytes: &budget.Pool{Limit: 100}}
	q := queues.join([]byte("k"))
	result, _ := q.watch()
	q.watch()
	q.endPoll(q.beginPoll(time.Now()), stringReply("value"))
	q.endPoll(q.beginPoll(time.Now()), stringReply("nobody watches this one"))
	for _, want := range []int64{5, 5} {
		if got := queues.bytes.Used(); got != want {
			t.Errorf("%d bytes are charged, want %d", got, want)
		}
		q.unwatch(result)
	}
	if got := queues.bytes.Used(); got != 0 {
		t.Errorf("%d bytes leaked", got)
	}
}

func TestWhatAWaiterDoesWhileAnotherPolls(t *testing.T) {
	const timeout = 10 * time.Second
	// In each case, poll 1 has begun before the waiter joins.
	for name, tc := range map[string]struct {
		events func(*waitQueue, *Service)
		step   waitStep
		after  time.Duration
		value  string
		reason cachev1.Reason
	}{
		"it takes a value, but not that of an earlier poll": {events: func(q *waitQueue, _ *Service) {
			q.endPoll(1, stringReply("since deleted"))
			synctest.Wait()
			q.endPoll(q.beginPoll(time.Now()), stringReply("current"))
		}, value: "current"},
		"it takes over when the poller leaves":  {events: func(q *waitQueue, _ *Service) { <-q.turn }, step: pollForQueue},
		"it polls alone if a poll is slow":      {events: func(*waitQueue, *Service) {}, step: pollAlone, after: slowPollThreshold},
		"it polls alone if no holder is seen":   {events: func(q *waitQueue, _ *Service) { q.endPoll(1, resp.Value{}) }, step: pollAlone, after: timeout / 2},
		"it blames a holder that has been seen": {events: func(q *waitQueue, _ *Service) { q.endPoll(1, holderReply) }, after: timeout, reason: cachev1.Reason_REASON_FILL_PENDING},
		"it stops when the server drains":       {events: func(_ *waitQueue, s *Service) { s.Drain() }, reason: cachev1.Reason_REASON_DRAINING},
	} {
		synctest.Test(t, func(t *testing.T) {
			s, q, start := &Service{draining: make(chan struct{})}, newWaitQueue(), time.Now()
			w := &leaseWaiter{service: s, started: start, deadline: start.Add(timeout), timeUp: time.After(timeout)}
			q.turn <- struct{}{}
			q.beginPoll(start)
			go func() {
				synctest.Wait()
				tc.events(q, s)
			}()
			response, step, err := w.follow(context.Background(), q)
			var reason cachev1.Reason
			if failure, ok := errors.AsType[*statusError](err); ok {
				reason = failure.reason
			}
			if step != tc.step || string(response.GetValue()) != tc.value || reason != tc.reason || time.Since(start) != tc.after {
				t.Errorf("%s: got step %d, %v and %v after %v", name, step, response, err, time.Since(start))
			}
		})
	}
}
