package client

import (
	"context"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A method is one RPC of the contract.
type method struct {
	name string
	// field is the number of its request in Call and of its response in Reply,
	// or 0 if Multiplex does not carry it.
	field protowire.Number
}

var (
	methodGet          = &method{cachev1.CacheService_Get_FullMethodName, 3}
	methodSet          = &method{cachev1.CacheService_Set_FullMethodName, 4}
	methodMGet         = &method{cachev1.CacheService_MGet_FullMethodName, 5}
	methodEval         = &method{cachev1.CacheService_Eval_FullMethodName, 6}
	methodMSet         = &method{cachev1.CacheService_MSet_FullMethodName, 7}
	methodDelete       = &method{cachev1.CacheService_Delete_FullMethodName, 8}
	methodExpire       = &method{cachev1.CacheService_Expire_FullMethodName, 9}
	methodIncrement    = &method{cachev1.CacheService_Increment_FullMethodName, 10}
	methodExecute      = &method{cachev1.CacheService_Execute_FullMethodName, 11}
	methodGetOrLease   = &method{name: cachev1.CacheService_GetOrLease_FullMethodName}
	methodReleaseLease = &method{name: cachev1.CacheService_ReleaseLease_FullMethodName}
	methodScan         = &method{name: cachev1.CacheService_Scan_FullMethodName}
	methodDeletePrefix = &method{name: cachev1.CacheService_DeletePrefix_FullMethodName}
)

// A request is a message with the methods that vtprotobuf generates.
type request interface {
	SizeVT() int
	MarshalVT() ([]byte, error)
}

// A call is an encoded request. It shares no mutable memory with the caller.
type call struct {
	method *method
	effect effect
	body   []byte

	// traceparent and tracestate are set if the caller's span is sampled.
	traceparent, tracestate string

	// key and consistency repeat the fields of a Get, for PackedGets.
	key         string
	consistency cachev1.Consistency
}

// size is the most that the call adds to a message of the stream.
func (c *call) size() int {
	return len(c.body) + len(c.traceparent) + len(c.tracestate) + callOverhead
}

// A response is a successful answer to a call. Its body may be part of a message
// that other calls share, so whatever is returned to a caller is copied from it.
type response struct {
	body []byte
	// packed marks the answer to a packed Get. The body is then the value itself,
	// or nil for a miss.
	packed bool
}

// invoke makes a call and decodes its response as an R.
func invoke[R any, P interface {
	*R
	proto.Message
}](ctx context.Context, c *Client, m *method, e effect, r request) (*R, error) {
	encoded, err := c.send(ctx, call{method: m, effect: e}, r)
	if err != nil {
		return nil, err
	}
	decoded := new(R)
	if err := proto.Unmarshal(encoded.body, P(decoded)); err != nil {
		return nil, malformedResponse(m, err)
	}
	return decoded, nil
}

func malformedResponse(m *method, cause error) *Error {
	return internalError("the response to %s is malformed: %v", m.name, cause)
}

// send completes the call with r and ctx's span, and makes attempts until one
// succeeds or no other is allowed.
func (c *Client) send(ctx context.Context, call call, r request) (response, error) {
	if err := ctx.Err(); err != nil {
		return response{}, contextError(err)
	}
	if size := min(int64(r.SizeVT()), maxQueuedBytes); size > maxMessageSize {
		if err := c.uploads.Acquire(ctx, size); err != nil {
			return response{}, unsentError(err)
		}
		defer c.uploads.Release(size)
	}
	var err error
	if call.body, err = r.MarshalVT(); err != nil {
		return response{}, badRequest(err.Error())
	}
	if span := trace.SpanContextFromContext(ctx); span.IsSampled() && span.IsValid() {
		call.traceparent = "00-" + span.TraceID().String() + "-" + span.SpanID().String() + "-01"
		call.tracestate = span.TraceState().String()
	}

	var result response
	err = c.retry(ctx, call.effect, func() (f *failure) {
		result, f = c.attempt(ctx, &call)
		return f
	})
	return result, err
}

// attempt sends the call once: on the stream if possible, or else as a unary RPC.
func (c *Client) attempt(ctx context.Context, call *call) (response, *failure) {
	// A large call would delay the others, and end their stream if it exceeded
	// the server's limit.
	if call.method.field != 0 && call.size() <= maxMessageSize {
		if result, f := c.batcher.roundTrip(ctx, call); f != needsUnary {
			return result, f
		}
	}
	return c.unary(ctx, call)
}
