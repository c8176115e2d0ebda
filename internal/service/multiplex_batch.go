package service

import (
	"cmp"
	"context"
	"slices"
	"sync"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

const (
	// callBytes is about the memory that a call of a stream takes beside its bytes.
	callBytes = 1<<10 + resp.ShortString
	// maxReusedCalls is the size of the largest callBatch that is kept for reuse.
	maxReusedCalls = 1 << 10
)

// A callBatch is calls of one message, all of them unless the flowControl is short.
// They reach each node as one batch.
type callBatch struct {
	stream  *stream
	caller  *access.Caller
	calls   []streamCall
	cost    int64
	started time.Time
	// refusal, if set, is the answer to every call.
	refusal error
	// What the callBatch still holds of the limits.
	heldBytes, heldCalls int64

	planned []*routing.Call
	took    time.Duration // for the calls that are being answered
	// The replies that are not yet encoded, and what they add to Stats.
	response  cachev1.MultiplexResponse
	size      int
	stalled   int
	successes [maxMethods]uint64
	lookups   lookups
}

var batchPool = sync.Pool{New: func() any { return new(callBatch) }}

// recycle gives up a callBatch whose calls the router has released.
func (b *callBatch) recycle() {
	clear(b.calls)
	clear(b.planned)
	calls, planned, replies := b.calls[:0], b.planned[:0], b.response.Replies
	*b = callBatch{calls: calls, planned: planned}
	b.response.Replies = replies
	if cap(calls) <= maxReusedCalls {
		batchPool.Put(b)
	}
}

// callsField is the number of MultiplexRequest.calls.
const callsField = 1

// decodeBatch decodes up to n calls from the start of a message.
func (st *stream) decodeBatch(wire []byte, n int) (*callBatch, []byte, error) {
	b := batchPool.Get().(*callBatch)
	b.stream, b.caller, b.calls = st, st.caller, slices.Grow(b.calls, n)
	for len(wire) > 0 && len(b.calls) < n {
		number, content, rest, ok := nextField(wire)
		if !ok {
			return nil, nil, badRequest(field{name: "calls"}, "the message is not valid protobuf")
		}
		if wire = rest; number == callsField {
			b.calls = b.calls[:len(b.calls)+1]
			b.calls[len(b.calls)-1].decode(&st.service.config.Limits, content)
			b.cost += int64(len(content)) + callBytes
		}
	}
	return b, wire, nil
}

// admit finds the callBatch room in the server, or else its refusal.
func (b *callBatch) admit() {
	st, calls := b.stream, int64(len(b.calls))
	if !st.bytes.TryAcquire(b.cost) {
		b.refusal = errTooManyBytes
		return
	}
	b.heldBytes = b.cost
	if !st.service.calls.TryAcquire(calls) {
		b.refusal = errTooManyCalls
		return
	}
	b.heldCalls = calls
}

// run answers every call of the callBatch.
func (b *callBatch) run() {
	st, s, released := b.stream, b.stream.service, false
	defer func() {
		st.flow.give(b.heldBytes)
		s.calls.Release(b.heldCalls)
		if released {
			b.recycle()
		}
	}()
	ctx := st.ctx
	if s.config.Tracer != nil {
		var span trace.Span
		ctx, span = b.startSpan(ctx)
		defer span.End()
	}

	b.started = time.Now()
	usual := s.deadline(st.ctx, b.started, s.config.Limits.DefaultTimeout)
	for i := range b.calls {
		c := &b.calls[i]
		if c.err = b.prepare(ctx, c, usual); c.err != nil {
			b.answer(ctx, c)
			continue
		}
		c.Tag = i
		b.planned = append(b.planned, &c.Call)
	}
	b.flush()
	released = s.config.Router.DoAll(ctx, b.planned, b.started, func(progress routing.Progress) {
		if progress.Stalled > 0 {
			st.flow.stall(progress.Stalled)
		}
		b.took = time.Since(b.started)
		for _, call := range progress.Complete {
			b.answer(ctx, &b.calls[call.Tag])
		}
		b.flush()
	})
}

// startSpan begins a trace of the callBatch's own, linked to that of the stream,
// which may last for hours.
func (b *callBatch) startSpan(ctx context.Context) (context.Context, trace.Span) {
	return b.stream.service.config.Tracer.Start(ctx, multiplexMethod.fullName()[1:],
		trace.WithNewRoot(), trace.WithLinks(trace.LinkFromContext(ctx)),
		trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(attribute.Int("slotgate.calls", len(b.calls))))
}

// prepare plans and approves a call, which has deadline unless it sets a timeout.
func (b *callBatch) prepare(ctx context.Context, c *streamCall, deadline time.Time) error {
	st, s := b.stream, b.stream.service
	var badTimeout error
	if timeout := c.call.Timeout; timeout != nil {
		deadline, badTimeout = s.deadline(st.ctx, b.started, timeout.AsDuration()), checkPositive(field{name: "timeout"}, timeout)
	}
	c.open(s, b.caller, &st.bytes, deadline)
	if err := cmp.Or(c.err, b.refusal); err != nil {
		return err
	}
	if err := c.authorize(cmp.Or(badTimeout, c.rpc.buildCall(ctx, c))); err != nil {
		return err
	}
	c.sampleHotKeys()
	return nil
}

// answer adds the reply of a call that has failed or is complete.
func (b *callBatch) answer(ctx context.Context, c *streamCall) {
	if c.err == nil {
		c.err = c.respond()
	}
	c.reply.Id = c.call.Id
	if s := b.stream.service; c.err != nil {
		c.reply.Response = &cachev1.Reply_Error{Error: s.ended(ctx, c.method, c.err, b.took).proto()}
	} else {
		b.successes[c.method]++
		b.lookups.hits += c.lookups.hits
		b.lookups.misses += c.lookups.misses
		s.callLog.record(ctx, c.method, nil, b.took)
	}
	size := c.reply.SizeVT()
	if b.size+size > packSize {
		b.flush()
	}
	b.response.Replies, b.size = append(b.response.Replies, &c.reply), b.size+size
	if c.Stalled {
		b.stalled++
	}

	// The callBatch lives as long as its slowest call, but this one's values need not.
	for i := range c.Commands {
		c.Commands[i].Reply = resp.Value{}
	}
	c.close()
}

// flush hands the replies so far to the stream.
func (b *callBatch) flush() {
	n := len(b.response.Replies)
	if n == 0 {
		return
	}
	encoded, err := encode(&b.response, &b.stream.bytes)
	if err != nil {
		panic(err) // vtprotobuf has no way to fail on messages that it has sized.
	}
	for _, reply := range b.response.Replies {
		if get := reply.GetGet(); get != nil {
			get.Value = nil
		} else if mget := reply.GetMget(); mget != nil {
			recycleMGetResponse(mget)
		}
		reply.Response = nil
	}
	stats := &b.stream.service.Stats
	stats.countSuccesses(&b.successes, b.took)
	stats.countLookups(b.lookups)
	b.response.Replies = slices.Delete(b.response.Replies, 0, n)
	if b.heldCalls > 0 {
		b.heldCalls -= int64(n)
		b.stream.service.calls.Release(int64(n))
	}
	b.stream.flow.answer(n, b.stalled, encoded)
	b.size, b.stalled, b.successes, b.lookups = 0, 0, [maxMethods]uint64{}, lookups{}
}
