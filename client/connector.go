package client

import (
	"context"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc/codes"
)

const (
	// attemptInterval is how long an attempt to open a stream runs before the next starts too.
	attemptInterval = 250 * time.Millisecond
	maxAttempts     = 4
	// The pause after every address has failed doubles within these bounds.
	minConnectPause = 50 * time.Millisecond
	maxConnectPause = 500 * time.Millisecond
	// With a caller's own resolver, gRPC picks an address at random. So another server may take a few tries.
	maxQuickDuplicates = 12
)

// A connector is a dispatcher's state of opening streams. The dispatcher's mutex guards it.
type connector struct {
	running bool
	opened  time.Time // when the last stream was
	// cause is the last failure, while it is running.
	cause *Error
	// outageSince is when it began, once every address has failed.
	outageSince time.Time

	// A busy client tries for one more stream no sooner than nextSpread.
	nextSpread  time.Time
	spreadPause time.Duration
	duplicates  int // such streams that reached a server in use
}

// isOutageLongerThan reports whether no server could be reached for the call's whole timeout.
func (k *connector) isOutageLongerThan(c *call) bool {
	timeout := maxWait
	if !c.deadline.IsZero() {
		timeout = c.deadline.Sub(c.started)
	}
	return !k.outageSince.IsZero() && !c.isPing() && time.Since(k.outageSince) >= timeout
}

func (d *dispatcher) startConnecting() {
	if !d.connector.running && d.ctx.Err() == nil {
		d.connector.running = true
		wait := minConnectPause - time.Since(d.connector.opened) // A call may end every stream that it is sent on.
		d.running.Go(func() { d.connect(wait) })
	}
}

// An attempt is the result of opening a stream.
type attempt struct {
	stream *stream
	err    *Error
}

// connect tries the addresses in turn, until a stream takes calls, a server refuses the
// client, or no call has been made for idleTime.
func (d *dispatcher) connect(wait time.Duration) {
	ctx, cancel := context.WithCancel(d.ctx)
	defer cancel()
	results, next := make(chan attempt), time.NewTimer(wait)
	defer next.Stop()
	began, pause := time.Now(), minConnectPause
	for started, failed := 0, 0; ; {
		var result attempt
		select {
		case <-next.C:
		case result = <-results:
		case <-ctx.Done():
			return
		}
		d.mu.Lock()
		if d.finishConnecting(result) {
			d.connector.running, d.connector.cause, d.connector.outageSince = false, nil, time.Time{}
			if d.current != nil && d.current.isSilent() {
				d.retire(d.current)
			}
			d.advance()
			d.mu.Unlock()
			return
		}
		if result.err != nil {
			d.connector.cause = result.err
			failed++
		}
		switch {
		case result.err != nil && failed%d.servers.count() == 0:
			d.connector.outageSince = began
			next.Reset(pause/2 + rand.N(pause/2))
			pause = min(2*pause, maxConnectPause)
		case started-failed < maxAttempts:
			started++
			d.startAttempt(ctx, results)
			next.Reset(attemptInterval)
		}
		d.mu.Unlock()
	}
}

func (d *dispatcher) startAttempt(ctx context.Context, results chan<- attempt) {
	avoid := d.addressesInUse()
	d.running.Go(func() {
		s, err := d.servers.open(ctx, avoid)
		select {
		case results <- attempt{s, err}:
		case <-ctx.Done():
			if s != nil {
				s.close()
			}
		}
	})
}

// finishConnecting acts on a result, which may be empty, and reports whether connect is done.
func (d *dispatcher) finishConnecting(result attempt) bool {
	switch {
	case result.stream != nil:
		d.adopt(result.stream)
		return true
	case d.isServed():
		return true
	case result.err != nil && result.err.Code != codes.Unavailable:
		d.queue.fail(result.err, anyCall)
		return true
	}
	return result.err != nil && d.queue.isEmpty() && time.Since(d.lastCall) > idleTime
}

// startSpreading makes one attempt to open a stream to another server.
func (d *dispatcher) startSpreading(now time.Time) {
	k := &d.connector
	if now.Before(k.nextSpread) || d.ctx.Err() != nil {
		return
	}
	k.spreadPause = min(max(2*k.spreadPause, time.Second), idleTime)
	k.nextSpread = now.Add(k.spreadPause)
	avoid := d.addressesInUse()
	d.running.Go(func() {
		s, _ := d.servers.open(d.ctx, avoid) // The calls have a stream already.
		d.mu.Lock()
		defer d.mu.Unlock()
		switch {
		case s == nil:
		case d.adopt(s):
			k.nextSpread, k.spreadPause, k.duplicates = time.Time{}, 0, 0
		case k.duplicates < maxQuickDuplicates:
			k.nextSpread, k.spreadPause, k.duplicates = time.Time{}, 0, k.duplicates+1
		}
	})
}
