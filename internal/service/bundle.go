package service

import (
	"cmp"
	"context"
	"time"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/trace"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/access"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
)

// callCost is about the memory that a call of a stream takes beside its bytes.
const callCost = 1 << 10

// A bundle is calls of one message, all of them unless the window is short.
// They reach each node as one batch.
type bundle struct {
	stream  *stream
	caller  *access.Caller
	calls   []streamCall
	cost    int64
	started time.Time
	// refusal, if set, is the answer to every call.
	refusal error
	// What the bundle still holds of the limits.
	heldBytes, heldCalls int64

	response cachev1.MultiplexResponse // the replies that are not yet encoded
	size     int
}

// A streamCall is one call of a stream, with room for all that it needs.
type streamCall struct {
	job
	request cachev1.Call
	reply   cachev1.Reply
	method  Method
	err     error
}

// callsField is the number of MultiplexRequest.calls.
const callsField = 1

// bundleUp decodes up to n calls from the start of a message.
func (st *stream) bundleUp(wire []byte, n int) (*bundle, []byte, error) {
	b := &bundle{stream: st, caller: st.caller, calls: make([]streamCall, 0, n)}
	for len(wire) > 0 && len(b.calls) < n {
		number, content, rest, ok := nextField(wire)
		if !ok {
			return nil, nil, badRequest(field{name: "calls"}, "the message is not valid protobuf")
		}
		if wire = rest; number == callsField {
			b.calls = b.calls[:len(b.calls)+1]
			c := &b.calls[len(b.calls)-1]
			c.method = Multiplex
			if c.err = st.service.config.Limits.decode(&c.request, content, 2); c.err != nil {
				c.request.Id = idOf(content)
			}
			b.cost += int64(len(content)) + callCost
		}
	}
	return b, wire, nil
}

// idOf finds the id of a call that cannot be decoded.
func idOf(wire []byte) uint64 {
	var call cachev1.Call
	for {
		_, content, rest, ok := nextField(wire)
		if !ok {
			return call.Id
		}
		if content == nil {
			_ = call.UnmarshalVTUnsafe(wire[:len(wire)-len(rest)]) // A bad field leaves the id as it is.
		}
		wire = rest
	}
}

// admit finds the bundle room in the server, or else its refusal.
func (b *bundle) admit() {
	st, calls := b.stream, int64(len(b.calls))
	if !st.bytes.Take(b.cost) {
		b.refusal = errTooManyBytes
		return
	}
	b.heldBytes = b.cost
	if !st.service.calls.Take(calls) {
		b.refusal = errTooManyCalls
		return
	}
	b.heldCalls = calls
}

// run answers every call of the bundle.
func (b *bundle) run() {
	st, s := b.stream, b.stream.service
	defer func() {
		st.bytes.Give(b.heldBytes)
		s.calls.Give(b.heldCalls)
	}()
	ctx := st.ctx
	if s.config.Tracer != nil {
		var span trace.Span
		ctx, span = b.startSpan(ctx)
		defer span.End()
	}

	b.started = time.Now()
	b.response.Replies = make([]*cachev1.Reply, 0, len(b.calls))
	planned := make([]*routing.Call, 0, len(b.calls))
	for i := range b.calls {
		c := &b.calls[i]
		if c.err = b.prepare(c); c.err != nil {
			b.answer(ctx, c, 0)
			continue
		}
		c.Tag = i
		planned = append(planned, &c.Call)
	}
	b.flush()
	s.config.Router.DoAll(ctx, planned, b.started, func(complete []*routing.Call) {
		took := time.Since(b.started)
		for _, call := range complete {
			b.answer(ctx, &b.calls[call.Tag], took)
		}
		b.flush()
	})
}

// startSpan begins a trace of the bundle's own, linked to that of the stream,
// which may last for hours.
func (b *bundle) startSpan(ctx context.Context) (context.Context, trace.Span) {
	return b.stream.service.config.Tracer.Start(ctx, Multiplex.fullName()[1:],
		trace.WithNewRoot(), trace.WithLinks(trace.LinkFromContext(ctx)),
		trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(attribute.Int("slotgate.calls", len(b.calls))))
}

func (b *bundle) prepare(c *streamCall) error {
	st, s := b.stream, b.stream.service
	timeout := s.config.Limits.DefaultTimeout
	var badTimeout error
	if c.request.Timeout != nil {
		timeout, badTimeout = c.request.Timeout.AsDuration(), checkPositive(field{name: "timeout"}, c.request.Timeout)
	}
	c.open(s, &st.bytes, s.deadline(st.ctx, b.started, timeout))
	if c.err != nil {
		return c.err
	}
	return c.clear(b.caller, cmp.Or(b.refusal, badTimeout, c.plan()))
}

// answer adds the reply of a call that has failed or is complete.
func (b *bundle) answer(ctx context.Context, c *streamCall, took time.Duration) {
	if c.err == nil {
		c.err = c.respond()
	}
	c.reply.Id = c.request.Id
	if f := b.stream.service.ended(ctx, c.method, c.err, took); f != nil {
		c.reply.Response = &cachev1.Reply_Error{Error: f.proto()}
	}
	size := c.reply.SizeVT()
	if b.size+size > packSize {
		b.flush()
	}
	b.response.Replies, b.size = append(b.response.Replies, &c.reply), b.size+size

	// The bundle lives as long as its slowest call, but this one's values need not.
	for i := range c.Commands {
		c.Commands[i].Reply = resp.Value{}
	}
	c.close()
}

// flush hands the replies so far to the stream.
func (b *bundle) flush() {
	n := len(b.response.Replies)
	if n == 0 {
		return
	}
	encoded, err := encode(&b.response, &b.stream.bytes)
	if err != nil {
		panic(err) // vtprotobuf has no way to fail on messages that it has sized.
	}
	for _, reply := range b.response.Replies {
		reply.Response = nil
	}
	b.response.Replies, b.size = b.response.Replies[:0], 0
	if b.heldCalls > 0 {
		b.heldCalls -= int64(n)
		b.stream.service.calls.Give(int64(n))
	}
	b.stream.window.answer(n, encoded)
}
