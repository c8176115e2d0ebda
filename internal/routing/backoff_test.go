package routing

import (
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
)

func TestBackoffQueue(t *testing.T) {
	fullPool := &budget.Pool{Limit: 8}
	fullPool.Force(8)
	for name, tc := range map[string]struct {
		timeLeft time.Duration
		pool     *budget.Pool
		want     Cause // 0 if the command waits
	}{
		"a command waits, and counts towards its node": {time.Second, nil, 0},
		"without time, it fails with its last error":   {5 * time.Millisecond, nil, ClusterDown},
		"without memory, it is refused":                {time.Second, fullPool, Overloaded},
	} {
		withCalmCluster(t, func(t *testing.T, c *cluster.Cluster) {
			var q backoffQueue
			node, now, call := c.View().Members[0].Primary, time.Now(), newCall(modelGet.Command(PrimaryRead, words("k")))
			call.Deadline, call.Account.Pool = now.Add(tc.timeLeft), tc.pool
			call.Commands[0].mutableState().lastErr = &Error{Cause: ClusterDown}
			until, err := q.add(&call.Commands[0], node, now, now)
			if (err == nil) != (tc.want == 0) || err != nil && err.Cause != tc.want {
				t.Fatalf("%s: got %v", name, err)
			}
			if err != nil {
				return
			}
			early, next := q.takeDue(now, now.Add(time.Hour), nil)
			waiting := node.Waiting().Calls
			due, _ := q.takeDue(until, until, nil)
			if len(early) != 0 || !next.Equal(until) || waiting != 1 || len(due) != 1 || node.Waiting() != (cluster.Load{}) {
				t.Errorf("%s: %d early and %d due; %d calls waited, and %+v is left", name, len(early), len(due), waiting, node.Waiting())
			}
		})
	}
}

func TestALongRefusedWriteKeepsMoreTimeForItsLastHop(t *testing.T) {
	for name, tc := range map[string]struct {
		kind         Kind
		waited, want time.Duration
	}{
		"a read risks nothing":     {PrimaryRead, time.Second, 10 * time.Millisecond},
		"a new write":              {AtMostOnceWrite, 0, 10 * time.Millisecond},
		"a write after a second":   {AtMostOnceWrite, time.Second, 100 * time.Millisecond},
		"a write after any longer": {IdempotentWrite, time.Minute, 250 * time.Millisecond},
	} {
		if got := retryMargin(tc.kind, tc.waited); got != tc.want {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}
