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
	// defaultPatience bounds the retries of a call that has no deadline.
	defaultPatience = 3 * time.Second
	minPause        = 5 * time.Millisecond
	maxPause        = 250 * time.Millisecond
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

// A fate is what became of one attempt at a call.
type fate int

const (
	answered  fate = iota // the error is the answer to the call
	unstarted             // no server began the call
	lost                  // it was sent, and no reply came
)

// A failure is an attempt that gave no response.
type failure struct {
	err  *Error
	fate fate
}

// answer returns the failure for an error that a server gave.
func answer(err *Error) *failure {
	if err.Reason == cachev1.Reason_REASON_DRAINING {
		return &failure{err, unstarted}
	}
	return &failure{err, answered}
}

// allowsRetry is false for every answer, because a server does not give up on
// the cluster until the call's time is nearly over.
func (f *failure) allowsRetry(e effect) bool {
	return f.err.Code == codes.Unavailable && (f.fate == unstarted || f.fate == lost && e != write)
}

// retry makes attempts until one succeeds or another would be unsafe or late.
func (c *Client) retry(ctx context.Context, e effect, attempt func() *failure) error {
	if err := ctx.Err(); err != nil {
		return contextError(err)
	}
	var (
		mayHaveRun bool
		pace       pacer
	)
	for {
		f := attempt()
		if f == nil {
			return nil
		}
		mayHaveRun = mayHaveRun || f.fate == lost && e != read
		err := f.err
		if f.allowsRetry(e) {
			if err = pace.wait(ctx, c.closed, err); err == nil {
				continue
			}
		}
		if mayHaveRun {
			return outcomeUnknown(err)
		}
		return err
	}
}

// A pacer spaces the retries of one call. The first is immediate: after a drain
// or a break, another server is usually ready.
type pacer struct {
	pause  time.Duration
	giveUp time.Time
}

// wait returns nil when it is time to try again, or else the error to end with.
// When time runs out that is last, which says more than "deadline exceeded".
func (p *pacer) wait(ctx context.Context, closed <-chan struct{}, last *Error) *Error {
	if p.giveUp.IsZero() {
		var hasDeadline bool
		if p.giveUp, hasDeadline = ctx.Deadline(); !hasDeadline {
			p.giveUp = time.Now().Add(defaultPatience)
		}
	}
	pause := p.pause/2 + rand.N(p.pause/2+1)
	p.pause = min(max(2*p.pause, minPause), maxPause)
	if time.Until(p.giveUp) < pause+minPause {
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
