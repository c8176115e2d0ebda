package service

import (
	"context"
	"time"
)

const (
	// maxHeadroom bounds how long before the caller's deadline the server gives up.
	maxHeadroom = 50 * time.Millisecond
	// sendTimePerKey is how long one key of a response takes to be encoded, sent and
	// decoded, if both ends are busy.
	sendTimePerKey = 4 * time.Microsecond
)

// A timeLimit is how long a call may take.
type timeLimit struct {
	start   time.Time
	timeout time.Duration
}

// timeLimit returns the limit of a call that began at start. timeout is that of a call
// in a stream, or 0.
func (s *Service) timeLimit(ctx context.Context, start time.Time, timeout time.Duration) timeLimit {
	if deadline, ok := ctx.Deadline(); ok && (timeout == 0 || deadline.Sub(start) < timeout) {
		timeout = deadline.Sub(start)
	} else if timeout == 0 {
		timeout = s.config.Limits.DefaultTimeout
	}
	return timeLimit{start, timeout}
}

// deadline returns when to give up: early enough that the caller gets the cause, and
// not a bare DEADLINE_EXCEEDED.
func (l timeLimit) deadline() time.Time {
	return l.start.Add(l.timeout - min(l.timeout/10, maxHeadroom))
}

// reportByKey makes r a batch of n keys whose response has an error for each that fails.
// Its caller wants the other keys in time, so it does not wait for an outage that has
// lasted longer than it could, and keeps up to half of its time for the response.
func (r *request) reportByKey(n int) {
	r.SkipAfter, r.EarliestDeadline = r.limit.timeout, r.limit.start.Add(r.limit.timeout/2)
	r.Deadline = r.Deadline.Add(-min(time.Duration(n)*sendTimePerKey, r.Deadline.Sub(r.EarliestDeadline)))
}
