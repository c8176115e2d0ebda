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
	field       protowire.Number
	newResponse func() proto.Message
}

var (
	methodGet          = &method{cachev1.CacheService_Get_FullMethodName, 3, newMessage[cachev1.GetResponse]}
	methodSet          = &method{cachev1.CacheService_Set_FullMethodName, 4, newMessage[cachev1.SetResponse]}
	methodMGet         = &method{cachev1.CacheService_MGet_FullMethodName, 5, newMessage[cachev1.MGetResponse]}
	methodEval         = &method{cachev1.CacheService_Eval_FullMethodName, 6, newMessage[cachev1.EvalResponse]}
	methodMSet         = &method{cachev1.CacheService_MSet_FullMethodName, 7, newMessage[cachev1.MSetResponse]}
	methodDelete       = &method{cachev1.CacheService_Delete_FullMethodName, 8, newMessage[cachev1.DeleteResponse]}
	methodExpire       = &method{cachev1.CacheService_Expire_FullMethodName, 9, newMessage[cachev1.ExpireResponse]}
	methodIncrement    = &method{cachev1.CacheService_Increment_FullMethodName, 10, newMessage[cachev1.IncrementResponse]}
	methodExecute      = &method{cachev1.CacheService_Execute_FullMethodName, 11, newMessage[cachev1.ExecuteResponse]}
	methodGetOrLease   = &method{cachev1.CacheService_GetOrLease_FullMethodName, 0, newMessage[cachev1.GetOrLeaseResponse]}
	methodReleaseLease = &method{cachev1.CacheService_ReleaseLease_FullMethodName, 0, newMessage[cachev1.ReleaseLeaseResponse]}
	methodScan         = &method{cachev1.CacheService_Scan_FullMethodName, 0, newMessage[cachev1.ScanResponse]}
	methodDeletePrefix = &method{cachev1.CacheService_DeletePrefix_FullMethodName, 0, newMessage[cachev1.DeletePrefixResponse]}
)

// messagePointer is a *M that is a generated message.
type messagePointer[M any] interface {
	*M
	proto.Message
}

func newMessage[M any, P messagePointer[M]]() proto.Message { return P(new(M)) }

// A request is a message with the methods that vtprotobuf generates.
type request interface {
	SizeVT() int
	MarshalVT() ([]byte, error)
}

// A call is an encoded request. It shares no mutable memory with the caller.
type call struct {
	method *method
	effect effect
	body   []byte // nil if the call cannot be batched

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

// invoke makes a call and decodes its response as an R.
func invoke[R any, P messagePointer[R]](ctx context.Context, c *Client, m *method, e effect, r request) (*R, error) {
	answer, err := c.send(ctx, call{method: m, effect: e}, r)
	if err != nil {
		return nil, err
	}
	return proto.CloneOf(answer.message.(P)), nil
}

// send completes the call with r and ctx's span, and makes attempts until one
// succeeds or no other is allowed.
func (c *Client) send(ctx context.Context, call call, r request) (response, error) {
	if err := ctx.Err(); err != nil {
		return response{}, contextError(err)
	}
	size := min(int64(r.SizeVT()), maxQueuedBytes)
	if size > maxMessageSize {
		if err := c.uploads.Acquire(ctx, size); err != nil {
			return response{}, unsentError(err)
		}
		defer c.uploads.Release(size)
	}
	if span := trace.SpanContextFromContext(ctx); span.IsSampled() && span.IsValid() {
		call.traceparent = "00-" + span.TraceID().String() + "-" + span.SpanID().String() + "-01"
		call.tracestate = span.TraceState().String()
	}
	// A large call would delay the others, and end their stream if it exceeded
	// the server's limit.
	batch := call.method.field != 0 && int(size)+call.size() <= maxMessageSize
	if batch {
		var err error
		if call.body, err = r.MarshalVT(); err != nil {
			return response{}, badRequest(err.Error())
		}
	}

	var result response
	err := c.retry(ctx, call.effect, func() (f *failure) {
		if batch {
			if result, f = c.batcher.roundTrip(ctx, &call); f != needsUnary {
				return f
			}
		}
		result, f = c.unary(ctx, &call, r)
		return f
	})
	return result, err
}
