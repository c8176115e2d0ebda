package client

import (
	"context"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// An operation is one request with a response of type R, in both of the forms
// in which it can travel.
type operation[R any] struct {
	effect effect

	// As an RPC of its own.
	method  string
	request message

	// On the stream. Both are nil for a request that Multiplex does not carry.
	call     *cachev1.Call
	response func(*cachev1.Reply) *R
}

func (op operation[R]) invoke(ctx context.Context, c *Client) (*R, error) {
	// A stream has no place for one call's trace. A large call would delay the
	// others, and end their stream if it were past the server's limit.
	size := op.call.SizeVT()
	alone := op.call == nil || size > maxCallSize || trace.SpanContextFromContext(ctx).IsSampled()

	var response *R
	err := c.retry(ctx, op.effect, func() (f *failure) {
		if alone {
			response, f = op.unary(ctx, c.conn)
		} else {
			response, f = op.batched(ctx, c.batcher, size)
		}
		return f
	})
	return response, err
}

func (op operation[R]) batched(ctx context.Context, b *batcher, size int) (*R, *failure) {
	reply, f := b.roundTrip(ctx, op.call, size)
	if f != nil {
		return nil, f
	}
	if e := reply.GetError(); e != nil {
		return nil, answer(replyError(e))
	}
	response := op.response(reply)
	if response == nil {
		return nil, &failure{&Error{Code: codes.Internal, Message: "the reply is not one to " + op.method}, lost}
	}
	return response, nil
}

func (op operation[R]) unary(ctx context.Context, conn *grpc.ClientConn) (*R, *failure) {
	var server peer.Peer // gRPC fills it in only if the RPC got onto a connection
	response := new(R)
	err := conn.Invoke(withTraceHeaders(ctx), op.method, op.request, response, grpc.Peer(&server))
	if err == nil {
		return response, nil
	}
	e, fromServer := statusError(err)
	if fromServer {
		return nil, answer(e)
	}
	e.cause = ctx.Err()
	if e.Code == codes.DeadlineExceeded {
		e.cause = context.DeadlineExceeded // gRPC can notice just before ctx does
	}
	switch {
	case server.Addr == nil:
		return nil, &failure{e, unstarted}
	case e.Code == codes.ResourceExhausted: // gRPC refused the message for its size
		e.Reason = cachev1.Reason_REASON_TOO_LARGE
		return nil, &failure{e, answered}
	case isRefusal(e.Code):
		return nil, &failure{e, answered}
	}
	return nil, &failure{e, lost}
}

// isRefusal reports whether an RPC with this code was turned away at the door.
func isRefusal(code codes.Code) bool {
	return code == codes.Unauthenticated || code == codes.PermissionDenied || code == codes.Unimplemented
}

// withTraceHeaders adds the W3C headers of ctx's span, whatever propagator the
// program has set: they are the ones that the server reads.
func withTraceHeaders(ctx context.Context) context.Context {
	headers := propagation.MapCarrier{}
	propagation.TraceContext{}.Inject(ctx, headers)
	// A new set, because a stream would not carry the caller's metadata either.
	return metadata.NewOutgoingContext(ctx, metadata.New(headers))
}
