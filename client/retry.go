package client

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// defaultRetryTime bounds the retries of a call that has no deadline.
	defaultRetryTime = 3 * time.Second
	minPause         = 5 * time.Millisecond
	maxPause         = 250 * time.Millisecond
)

// An effect is what a call does to the data.
type effect int

const (
	read effect = iota
	idempotentWrite
	write
)

func writeEffect(idempotent bool) effect {
	if idempotent {
		return idempotentWrite
	}
	return write
}

// An outcome says how far a failed attempt got.
type outcome int

const (
	answered   outcome = iota // the error is the answer to the call
	notStarted                // no server began the call
	lost                      // it was sent, and no reply came
)

// A failure is an attempt that gave no response.
type failure struct {
	err     *Error
	outcome outcome
}

// serverFailure returns the failure for an error that a server sent.
func serverFailure(err *Error) *failure {
	if err.Reason == cachev1.Reason_REASON_DRAINING {
		return &failure{err, notStarted}
	}
	return &failure{err, answered}
}

// allowsRetry is false for every error that a server answered with, because the
// server has already retried until the call's deadline was near.
func (f *failure) allowsRetry(e effect) bool {
	return f.err.Code == codes.Unavailable && (f.outcome == notStarted || f.outcome == lost && e != write)
}

// retry makes attempts until one succeeds or another would be unsafe or late.
func (c *Client) retry(ctx context.Context, e effect, attempt func() *failure) error {
	var (
		mayHaveRun bool
		timer      retryTimer
	)
	for {
		f := attempt()
		if f == nil {
			return nil
		}
		mayHaveRun = mayHaveRun || f.outcome == lost && e != read
		err := f.err
		if f.allowsRetry(e) {
			if err = timer.wait(ctx, c.closed, err); err == nil {
				continue
			}
		}
		if mayHaveRun {
			return outcomeUnknown(err)
		}
		return err
	}
}

// A retryTimer spaces the retries of one call. The first is immediate: after a drain
// or a break, another server is usually ready.
type retryTimer struct {
	pause  time.Duration
	giveUp time.Time
}

// wait returns nil when it is time to try again, or else the error to end with.
// When time runs out that is last, which says more than "deadline exceeded".
func (r *retryTimer) wait(ctx context.Context, closed <-chan struct{}, last *Error) *Error {
	if r.giveUp.IsZero() {
		var hasDeadline bool
		if r.giveUp, hasDeadline = ctx.Deadline(); !hasDeadline {
			r.giveUp = time.Now().Add(defaultRetryTime)
		}
	}
	pause := r.pause/2 + rand.N(r.pause/2+1)
	r.pause = min(max(2*r.pause, minPause), maxPause)
	if time.Until(r.giveUp) < pause+minPause {
		return last
	}
	select {
	case <-time.After(pause):
		return nil
	case <-closed:
		return closedError()
	case <-ctx.Done():
		if errors.Is(ctx.Err(), context.DeadlineExceeded) {
			return last
		}
		return contextError(ctx.Err())
	}
}
