package routing

import (
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Call is the commands of one request.
type Call struct {
	Commands []Command
	Deadline time.Time
	// SkipAfter, if not zero, fails the commands for a shard without waiting, if it had
	// been failing for longer than that when the call began.
	SkipAfter time.Duration
	// EarliestDeadline, if not zero, lets large replies bring Deadline forward as far as
	// that, so that there is time to send them on.
	EarliestDeadline time.Time
	// FailFast ends the call at its first error, which the other commands get too.
	FailFast bool
	// Ordered makes commands that share a key run in the order of Commands, or
	// fail. Otherwise commands run in any order.
	Ordered bool
	// Stalled is set once the call has had to wait for a node that is not serving.
	Stalled bool
	// Account pays for the replies that are delivered, and its limit bounds their strings
	// together. The owner reserves a resp.ShortString for each command, and closes it.
	Account budget.Account
	// Span, if not nil, gets a child span for each hop of the call.
	Span trace.Span
	// Tag identifies the call to its owner.
	Tag int

	pending int   // commands that are not done
	size    int64 // of the strings delivered
	// abortErr, once set, is why the pending commands are about to fail.
	abortErr *Error

	hopSpans *hopSpan // the last that was started; it may have ended
	// The keys that the near cache held, and those that it got from another call's read.
	nearHits, sharedReads int32
}

// accept charges the call for a reply, which from has paid for if a connection read it.
// It returns budget's errors.
func (c *Call) accept(reply *resp.Value, from *budget.Account) error {
	size := int64(len(reply.Bytes))
	if reply.Kind == resp.String && size > c.Account.Limit-c.size {
		return budget.ErrExceeded
	}
	if size > resp.ShortString || reply.Elems != nil {
		if err := c.Account.TakeOver(from, reply.Footprint()); err != nil {
			return err
		}
	}
	if reply.Kind == resp.String {
		c.size += size
	}
	return nil
}

// sendTimePerByte is how long a reply takes to reach a caller: 200 MB/s, with its encoding.
const sendTimePerByte = 5 * time.Nanosecond

// keepTimeFor brings the deadline forward by the time that it takes to send reply on.
func (c *Call) keepTimeFor(reply *resp.Value) {
	c.Deadline = c.Deadline.Add(-min(time.Duration(wireSize(reply))*sendTimePerByte, c.Deadline.Sub(c.EarliestDeadline)))
}

// skips reports whether the call, which began at started, does not wait for an outage
// that began at since.
func (c *Call) skips(started, since time.Time) bool {
	return c.SkipAfter > 0 && started.Sub(since) > c.SkipAfter
}

// underPressure reports whether the memory that the call draws on is nearly full.
func (c *Call) underPressure() bool { return c.Account.Pool.UnderPressure() }

// A callSet is the calls that one executor runs.
type callSet struct {
	calls []*Call
	open  int // calls that are not complete
	// hasAborted is set while an aborted call has commands that are not failed yet.
	hasAborted bool
	progress   Progress // not yet reported
}

func (s *callSet) add(call *Call) {
	s.calls = append(s.calls, call)
	s.open++
	call.pending = len(call.Commands)
	if call.pending == 0 {
		s.complete(call)
	}
	for i := range call.Commands {
		call.Commands[i].call = call
	}
}

// commandDone counts one command of call as done.
func (s *callSet) commandDone(call *Call) {
	call.pending--
	if call.pending == 0 {
		s.complete(call)
	}
}

func (s *callSet) complete(call *Call) {
	s.open--
	call.endHopSpans()
	s.progress.Complete = append(s.progress.Complete, call)
}

// abort marks call to be ended early, unless it is complete or already marked.
func (s *callSet) abort(call *Call, err *Error) {
	if call.pending > 0 && call.abortErr == nil {
		call.abortErr, s.hasAborted = err, true
	}
}

func (s *callSet) abortAll(err *Error) {
	for _, call := range s.calls {
		s.abort(call, err)
	}
}

func (s *callSet) abortCanceled(owner Owner) {
	for _, call := range s.calls {
		if call.pending > 0 && owner.Canceled(call) {
			s.abort(call, &Error{Cause: Canceled, Err: ErrCanceled})
		}
	}
}

// abortExpired aborts the calls whose deadline has passed. It returns the next
// deadline, or latest if that is earlier.
func (s *callSet) abortExpired(now, latest time.Time) time.Time {
	for _, call := range s.calls {
		if !now.Before(call.Deadline) {
			s.abort(call, errDeadline)
		} else if call.pending > 0 && call.Deadline.Before(latest) {
			latest = call.Deadline
		}
	}
	return latest
}

func (s *callSet) markStalled(call *Call) {
	if !call.Stalled {
		call.Stalled = true
		s.progress.Stalled++
	}
}

// report passes any progress to onProgress, which may be nil.
func (s *callSet) report(onProgress func(Progress)) {
	if onProgress != nil && len(s.progress.Complete)+s.progress.Stalled > 0 {
		onProgress(s.progress)
	}
	s.progress = Progress{Complete: emptied(s.progress.Complete)}
}

func (s *callSet) reset() {
	*s = callSet{calls: emptied(s.calls), progress: Progress{Complete: emptied(s.progress.Complete)}}
}
