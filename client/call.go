package client

import (
	"container/list"
	"context"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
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

// A call is one request, through all its attempts.
type call struct {
	// message points into the caller's arguments, so it is encoded under the dispatcher's
	// mutex, which a caller takes before it leaves early.
	message *cachev1.Call
	size    int // the most that it adds to a message of the stream
	effect  effect
	sampled bool
	// tracked marks a Get of trackedKey whose value may be kept. failFast is that of its PackedGets.
	tracked, failFast bool
	trackedKey        string
	started, deadline time.Time // deadline is zero if there is none
	// interrupt, if not nil, ends the unary RPC in which the call is made.
	interrupt context.CancelCauseFunc
	result    chan result
	// get holds the message of a Get, which then allocates only its key.
	get struct {
		message cachev1.Call
		field   cachev1.Call_Get
		request cachev1.GetRequest
	}

	// The dispatcher's mutex guards the rest.
	queued            *list.Element // nil unless it is in the queue
	stream            *stream       // nil unless it awaits its reply there
	cause             *Error        // why its last attempt failed
	sent, firstFailed time.Time
	mayHaveRun        bool // it is a write of which a send was not answered
	moved             bool // it has left a silent stream, which a call does only once
}

// A result is a reply, the value of a packed Get or an error, with its reply if it has one. Its bytes may be part of a
// message that other calls share, so whatever is returned to a caller is copied from it.
type result struct {
	reply *cachev1.Reply
	value []byte // nil for a miss
	err   *Error
}

// getValue returns the value of a Get, or nil for a miss.
func (r result) getValue() ([]byte, *Error) {
	switch get := r.reply.GetGet(); {
	case r.err != nil || r.reply == nil:
		return r.value, r.err
	case get == nil:
		return nil, wrongReply(read)
	default:
		return valueOrNil(get.Found, get.Value), nil
	}
}

func (c *call) fail(err *Error) {
	if c.mayHaveRun {
		err = outcomeUnknown(err)
	}
	c.result <- result{err: err}
}

// needs returns what a server must list before it is sent the call.
func (c *call) needs() features {
	switch r := c.message.Request.(type) {
	case *cachev1.Call_Execute:
		return execute
	case *cachev1.Call_MgetOrLease, *cachev1.Call_UpdateLeases:
		return batchLeases
	case *cachev1.Call_Scan, *cachev1.Call_DeletePrefix:
		return allCalls
	case *cachev1.Call_Mget:
		if r.Mget.WithTtl { // An older server would ignore it.
			return allCalls
		}
	}
	return 0
}

func (c *call) isPing() bool { return c.message.GetPing() != nil }

// isLeaseRequest reports whether the call is a write that changes no value, and may wait for long.
func (c *call) isLeaseRequest() bool { return c.message.GetMgetOrLease() != nil }

// callOverhead is the most that an id, a timeout and framing add to a call.
const callOverhead = 48

var calls = sync.Pool{New: func() any { return &call{result: make(chan result, 1)} }}

// invoke makes a call, and returns the part of its reply that response finds.
func invoke[R proto.Message](ctx context.Context, c *Client, e effect, message *cachev1.Call, response func(*cachev1.Reply) R) (none R, _ error) {
	r := c.run(ctx, e, message)
	if r.err != nil {
		return none, r.err
	}
	if found := response(r.reply); found.ProtoReflect().IsValid() {
		return found, nil
	}
	return none, wrongReply(e)
}

// newCall completes the message with ctx's span. recycle should follow.
func newCall(ctx context.Context, e effect, message *cachev1.Call, now time.Time) *call {
	return calls.Get().(*call).init(ctx, e, message, now)
}

// newGet is newCall for a Get.
func newGet(ctx context.Context, key string, consistency cachev1.Consistency, now time.Time) *call {
	c := calls.Get().(*call)
	get := &c.get
	get.message.Request, get.field.Get, get.request.Key, get.request.Consistency = &get.field, &get.request, []byte(key), consistency
	return c.init(ctx, read, &get.message, now)
}

func (c *call) init(ctx context.Context, e effect, message *cachev1.Call, now time.Time) *call {
	c.message, c.effect, c.started = message, e, now
	c.deadline, _ = ctx.Deadline()
	if span := trace.SpanContextFromContext(ctx); span.IsValid() {
		message.Traceparent = "00-" + span.TraceID().String() + "-" + span.SpanID().String() + "-" + (span.TraceFlags() & trace.FlagsSampled).String()
		message.Tracestate, c.sampled = span.TraceState().String(), span.IsSampled()
	}
	c.size = message.SizeVT() + callOverhead
	return c
}

func (c *call) recycle() {
	*c = call{result: c.result}
	calls.Put(c)
}

func (c *Client) withTimeout(ctx context.Context) (context.Context, context.CancelFunc) {
	if c.timeout == 0 {
		return ctx, func() {}
	}
	return context.WithTimeout(ctx, c.timeout)
}

// run makes a call within the client's timeout, and returns its result.
func (c *Client) run(ctx context.Context, e effect, message *cachev1.Call) result {
	ctx, cancel := c.withTimeout(ctx)
	defer cancel()
	return c.runCall(ctx, newCall(ctx, e, message, time.Now()))
}

// runCall returns the result of a call, and recycles it.
func (c *Client) runCall(ctx context.Context, next *call) result {
	defer next.recycle()
	if next.effect != read && !next.isLeaseRequest() {
		defer c.dropWritten(next.message)
	}
	if ctx.Err() != nil {
		return result{err: contextError(ctx.Err())}
	}
	d := c.calls
	if next.size > maxMessageSize { // It would delay the others, and could end their stream.
		if err := c.uploads.Acquire(ctx, int64(min(next.size, maxQueuedBytes))); err != nil {
			return result{err: unsentError(err)}
		}
		defer c.uploads.Release(int64(min(next.size, maxQueuedBytes)))
		d = c.largeCalls
	}
	if c.hasDialOptions && isUnary(next) {
		return d.runUnary(ctx, next)
	}
	d.submit(next)
	return d.await(ctx, next)
}

// runCalls is runCall for several calls at once.
func (c *Client) runCalls(ctx context.Context, calls []*call) []result {
	results := make([]result, len(calls))
	var running sync.WaitGroup
	for i, next := range calls {
		running.Go(func() { results[i] = c.runCall(ctx, next) })
	}
	running.Wait()
	return results
}
