package lease

import (
	"context"
	"errors"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// holderReply is the reply to a poll when another caller holds the lease.
var holderReply = resp.Value{Kind: resp.Integer}

func stringReply(text string) resp.Value { return resp.Value{Kind: resp.String, Bytes: []byte(text)} }

func TestAQueueLivesAsLongAsItHasWaiters(t *testing.T) {
	var queues Queues
	first, second, other := queues.join([]byte("a")), queues.join([]byte("a")), queues.join([]byte("b"))
	queues.Nudge([]byte("a"))
	queues.Nudge([]byte("a"))
	queues.Nudge([]byte("nobody waits"))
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
	queues := Queues{Bytes: &budget.Pool{Limit: 100}}
	q := queues.join([]byte("k"))
	result, _ := q.watch()
	q.watch()
	q.endPoll(q.beginPoll(time.Now()), stringReply("value"))
	q.endPoll(q.beginPoll(time.Now()), stringReply("nobody watches this one"))
	for _, want := range []int64{5, 5} {
		if got := queues.Bytes.Used(); got != want {
			t.Errorf("%d bytes are charged, want %d", got, want)
		}
		q.unwatch(result)
	}
	if got := queues.Bytes.Used(); got != 0 {
		t.Errorf("%d bytes leaked", got)
	}
}

func TestWhatAWaiterDoesWhileAnotherPolls(t *testing.T) {
	const timeout = 10 * time.Second
	// In each case, poll 1 has begun before the waiter joins.
	for name, tc := range map[string]struct {
		events func(*waitQueue, chan struct{})
		step   waitStep
		after  time.Duration
		value  string
		err    error
	}{
		"it takes a value, but not that of an earlier poll": {events: func(q *waitQueue, _ chan struct{}) {
			q.endPoll(1, stringReply("since deleted"))
			synctest.Wait()
			q.endPoll(q.beginPoll(time.Now()), stringReply("current"))
		}, value: "current"},
		"it takes over when the poller leaves":  {events: func(q *waitQueue, _ chan struct{}) { <-q.turn }, step: pollForQueue},
		"it polls alone if a poll is slow":      {events: func(*waitQueue, chan struct{}) {}, step: pollAlone, after: slowPollThreshold},
		"it polls alone if no holder is seen":   {events: func(q *waitQueue, _ chan struct{}) { q.endPoll(1, resp.Value{}) }, step: pollAlone, after: timeout / 2},
		"it blames a holder that has been seen": {events: func(q *waitQueue, _ chan struct{}) { q.endPoll(1, holderReply) }, after: timeout, err: ErrPending},
		"it stops when the server drains":       {events: func(_ *waitQueue, draining chan struct{}) { close(draining) }, err: ErrDraining},
	} {
		synctest.Test(t, func(t *testing.T) {
			draining, q, start := make(chan struct{}), newWaitQueue(), time.Now()
			w := &Waiter{Share: func(context.Context, int64) error { return nil }, draining: draining, Deadline: start.Add(timeout), timeUp: time.After(timeout)}
			q.turn <- struct{}{}
			q.beginPoll(start)
			go func() {
				synctest.Wait()
				tc.events(q, draining)
			}()
			response, step, err := w.follow(context.Background(), q)
			if step != tc.step || string(response.Value) != tc.value || !errors.Is(err, tc.err) || time.Since(start) != tc.after {
				t.Errorf("%s: got step %d, %v and %v after %v", name, step, response, err, time.Since(start))
			}
		})
	}
}
