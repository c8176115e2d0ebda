package service

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// A streamCall is one Call of a stream, with all the state that it needs.
type streamCall struct {
	request
	data   []byte           // the encoded Call
	field  protowire.Number // of its request
	call   cachev1.Call
	reply  cachev1.Reply
	rpc    multiplexable
	method Method
	err    error

	// get holds the parts of a Get, which then allocates nothing. Without it, a stream of
	// Gets is a tenth slower.
	get struct {
		call     cachev1.Call_Get
		request  cachev1.GetRequest
		reply    cachev1.Reply_Get
		response cachev1.GetResponse
	}
}

const (
	// callBytes is about the memory that a call takes apart from its keys and values.
	callBytes = 1<<10 + resp.ShortString
	// Field numbers of Call.
	idField          = 1
	getField         = 3
	traceparentField = 14
	tracestateField  = 15
	pingField        = 20
)

var (
	callShape    = wire.ShapeOf(new(cachev1.Call).ProtoReflect().Descriptor())
	errNoRequest = badRequest(field{name: "request"}, "is not set, or is of a kind that this server does not know")
)

// prepareCalls builds and authorizes the batch's calls, and answers those that fail.
func (b *callBatch) prepareCalls(ctx context.Context) {
	if len(b.calls) == 0 {
		return
	}
	defaultLimit := b.timeLimit(0)
	var waiting []*streamCall
	for i := range b.calls {
		c := &b.calls[i]
		c.field = requestField(c.data)
		if c.field == pingField {
			b.answerPing(c)
			continue
		}
		c.err = b.prepareCall(ctx, c, defaultLimit)
		switch {
		case c.err == nil:
			c.Tag = i
			b.ready = append(b.ready, &c.Call)
		case errors.Is(c.err, errMustWait):
			waiting = append(waiting, c)
		case errors.Is(c.err, errStepped):
			b.handleStepped(ctx, c)
		default:
			b.answerCall(ctx, c)
			if b.mayWait {
				b.flush() // The next call may wait for longer.
			}
		}
	}
	if len(waiting) > 0 {
		slices.SortStableFunc(waiting, func(x, y *streamCall) int { return x.Deadline.Compare(y.Deadline) })
		b.moveToOwnBatch(b.in, waiting...)
	}
}

// answerPing answers a ping, even in a batch that is refused. It is neither counted nor traced.
func (b *callBatch) answerPing(c *streamCall) {
	c.reply.Id, _, _ = envelopeOf(c.data)
	c.reply.Response = &cachev1.Reply_Ping{Ping: b.stream.pingResponse()}
	out := b.addAnswer(c.reply.SizeVT(), false, 0)
	out.response.Replies = append(out.response.Replies, &c.reply)
}

// moveToOwnBatch moves calls that must wait, and their charges, to a new batch on another
// worker. They are built again there, from in. It is the message that holds their data.
func (b *callBatch) moveToOwnBatch(in *inbound, calls ...*streamCall) {
	st, n := b.stream, len(calls)
	own := st.emptyBatch(in, b.caller, n)
	own.mayWait, own.heldBytes, own.heldCalls = true, int64(n)*callBytes, int64(n)
	b.heldBytes, b.heldCalls = b.heldBytes-own.heldBytes, b.heldCalls-own.heldCalls
	own.calls = growTo(own.calls, n)
	for i, c := range calls {
		own.calls[i].data, own.calls[i].Span = c.data, c.Span
		if c.Span != nil {
			b.heldBytes, own.heldBytes = b.heldBytes-spanBytes, own.heldBytes+spanBytes
		}
		st.rpc.Bytes.Release(c.detach())
		*c = streamCall{}
	}
	_ = st.dispatch(own) // It fails only for a batch that is not charged.
}

func (b *callBatch) prepareCall(ctx context.Context, c *streamCall, defaultLimit timeLimit) error {
	st, s := b.stream, b.stream.service
	c.open(s, b.caller, &st.rpc.Bytes, int64(len(c.data)+callBytes), st.capacity, defaultLimit)
	c.mustNotWait = !b.mayWait
	err := c.decode(b.refusal)
	if err != nil {
		c.call.Id, c.call.Traceparent, c.call.Tracestate = envelopeOf(c.data)
	}
	if b.spanOptions != nil && c.Span == nil { // A call that was moved keeps its span.
		c.Span = b.startSpan(b.inCallersTrace(ctx, c.traceHeaders()), c.method)
	}
	if err != nil {
		return err
	}
	if c.rpc == nil {
		return errNoRequest
	}
	var badTimeout error
	if timeout := c.call.Timeout; timeout != nil {
		c.limit, badTimeout = b.timeLimit(timeout.AsDuration()), checkPositive(field{name: "timeout"}, timeout)
		c.Deadline = c.limit.deadline()
	}
	if err := cmp.Or(badTimeout, b.checkStartedInTime(c.Deadline)); err != nil {
		return err
	}
	return c.rpc.buildCall(ctx, c)
}

// decode finds the call's RPC, and then decodes the call unless it is refused.
func (c *streamCall) decode(refusal error) error {
	c.rpc, c.method = rowOfField[c.field].rpc, rowOfField[c.field].method
	if c.rpc == nil {
		c.method = multiplexMethod
	}
	if refusal != nil {
		return refusal
	}
	if c.field == getField { // vtprotobuf fills in a oneof that is already there.
		c.call.Request, c.get.call.Get = &c.get.call, &c.get.request
	}
	var err error
	if c.held, err = c.limits().decode(&c.call, callShape, c.data, c.Account.Pool, c.base); c.held > 0 {
		c.limitReplies(c.Account.Pool.Capacity())
	}
	return err
}

// requestField returns the number of a Call's request field, or 0. If there are
// several, the last one counts, as in any protobuf decoder.
func requestField(data []byte) (found protowire.Number) {
	for {
		number, _, rest, ok := wire.NextField(data)
		if !ok {
			return found
		}
		if int(number) < len(rowOfField) && rowOfField[number].rpc != nil || number == pingField {
			found = number
		}
		data = rest
	}
}

// envelopeOf finds the id and the trace context of a Call without decoding the rest.
func envelopeOf(data []byte) (id uint64, traceparent, tracestate string) {
	for {
		number, kind, tagSize := protowire.ConsumeTag(data)
		_, content, rest, ok := wire.NextField(data)
		switch {
		case !ok:
			return id, traceparent, tracestate
		case number == idField && kind == protowire.VarintType:
			id, _ = protowire.ConsumeVarint(data[tagSize:])
		case len(content) > maxTraceHeader:
		case number == traceparentField:
			traceparent = string(content)
		case number == tracestateField:
			tracestate = string(content)
		}
		data = rest
	}
}

func (c *streamCall) traceHeaders() traceHeaders {
	return traceHeaders{parent: c.call.Traceparent, state: c.call.Tracestate}
}

// answerCall adds the reply of a call that has failed or is complete.
func (b *callBatch) answerCall(ctx context.Context, c *streamCall) {
	end := ending{method: c.method, caller: b.caller, took: b.took, span: c.Span, headers: c.traceHeaders()}
	if c.err == nil && c.reply.Response == nil { // The handler of a steppedRPC has responded.
		c.err = c.outcome(c.respond())
		c.reportResult(ctx, c.method, end.headers)
	}
	c.reply.Id = c.call.Id
	if c.err != nil {
		c.reply.Response = &cachev1.Reply_Error{Error: b.stream.service.ended(ctx, &end, c.err).proto()}
	}

	// The charge for the commands stays until the batch ends, as they do.
	b.heldBytes, c.held = b.heldBytes+c.held, 0
	out := b.addAnswer(c.reply.SizeVT(), c.Stalled, c.detach())
	out.response.Replies = append(out.response.Replies, &c.reply)
	if c.err == nil {
		b.succeeded(ctx, &end, c.call.Timeout.AsDuration())
		c.countReadBytes()
	}
	out.tally.add(&c.tally)
	c.dropReplies()
}

// respond sets the reply of a call whose commands are complete.
func (c *streamCall) respond() error {
	if c.method == getMethod {
		c.get.reply.Get, c.reply.Response = &c.get.response, &c.get.reply
		return c.fillGetResponse(c.call.GetGet(), &c.get.response)
	}
	return c.rpc.respondToCall(c)
}
