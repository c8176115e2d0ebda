package routing

import (
	"cmp"
	"errors"
	"fmt"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

func TestCallSet(t *testing.T) {
	now := time.Now()
	for name, tc := range map[string]struct {
		commands int
		act      func(*callSet, *Call)
		want     string // open calls, completed, stalled, aborted
	}{
		"an empty call is complete at once": {0, func(*callSet, *Call) {}, "0 1 0 false"},
		"a call needs all its commands":     {2, func(s *callSet, c *Call) { s.commandDone(c) }, "1 0 0 false"},
		"and is then complete":              {2, func(s *callSet, c *Call) { s.commandDone(c); s.commandDone(c) }, "0 1 0 false"},
		"a stall is reported once":          {1, func(s *callSet, c *Call) { s.markStalled(c); s.markStalled(c) }, "1 0 1 false"},
		"a complete call is not aborted":    {0, func(s *callSet, _ *Call) { s.abortAll(errDeadline) }, "0 1 0 false"},
		"nor one before its deadline":       {1, func(s *callSet, _ *Call) { s.abortExpired(now.Add(-1), now) }, "1 0 0 false"},
		"but one at its deadline is":        {1, func(s *callSet, _ *Call) { s.abortExpired(now, now) }, "1 0 0 true"},
	} {
		var s callSet
		call := &Call{Commands: make([]Command, tc.commands), Deadline: now}
		s.add(call)
		tc.act(&s, call)
		var complete, stalled int
		for range 2 { // The second report must be empty.
			s.report(func(p Progress) { complete, stalled = complete+len(p.Complete), stalled+p.Stalled })
		}
		if got := fmt.Sprint(s.open, complete, stalled, s.hasAborted); got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}

func TestAReplyIsChargedOnceForEachDelivery(t *testing.T) {
	const size = 100 << 10
	pool := &budget.Pool{Limit: 1 << 20}
	call := &Call{Account: budget.Account{Limit: 2 * size, Pool: pool}}
	reply, hop := &resp.Value{Kind: resp.String, Bytes: make([]byte, size)}, call.Account.Part()
	// The second delivery is that of a repeated key, which the hop has read once.
	err := cmp.Or(hop.TryAcquire(size), call.accept(reply, &hop), call.accept(reply, &hop))
	if err != nil || call.Account.Used() != 2*size || hop.Used() != 0 {
		t.Errorf("the call holds %d bytes, and the hop %d: %v", call.Account.Used(), hop.Used(), err)
	}
	if err := call.accept(reply, &hop); !errors.Is(err, budget.ErrExceeded) {
		t.Errorf("past the response's limit: got %v", err)
	}
}
