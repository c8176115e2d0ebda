package client

import (
	"context"
	"errors"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// unary sends the call once, as an RPC of its own. It gives gRPC the generated
// messages, because the program's interceptors may read or change them.
func (c *Client) unary(ctx context.Context, call *call, r request) (response, *failure) {
	selected, e := c.servers.selected(ctx)
	if e != nil {
		return response{}, &failure{e, notStarted}
	}
	c.servers.countMessage(selected)

	// The caller's own metadata is replaced, because the stream would not carry it either.
	rpcCtx, cancel := context.WithCancelCause(metadata.NewOutgoingContext(c.servers.route(ctx, selected), traceHeaders(call)))
	defer cancel(nil)
	if call.effect == read {
		go c.servers.watch(rpcCtx, selected, func() bool { return true }, func() { cancel(errSilent) })
	}
	var server peer.Peer // gRPC fills it in only if the RPC got onto a connection
	decoded := call.method.newResponse()
	err := c.servers.conn.Invoke(rpcCtx, call.method.name, r, decoded, grpc.Peer(&server))
	if err == nil {
		selected.heardFrom()
		return response{message: decoded}, nil
	}
	if errors.Is(context.Cause(rpcCtx), errSilent) {
		err = errSilent
	}
	f := unaryFailure(ctx, err, server.Addr != nil)
	if f.outcome != answered && f.err.Code == codes.Unavailable {
		selected.end()
	}
	return response{}, f
}

// unaryFailure says what the error of a unary RPC means for its call.
func unaryFailure(ctx context.Context, err error, sent bool) *failure {
	e, fromServer := statusError(err)
	if fromServer {
		return serverFailure(e)
	}
	e.cause = ctx.Err()
	if e.Code == codes.DeadlineExceeded {
		e.cause = context.DeadlineExceeded // gRPC can notice just before ctx does
	}
	switch {
	case !sent:
		return &failure{e, notStarted}
	case e.Code == codes.ResourceExhausted: // gRPC refused the message for its size
		e.Reason = cachev1.Reason_REASON_TOO_LARGE
		return &failure{e, answered}
	case isRefusal(e.Code):
		return &failure{e, answered}
	}
	return &failure{e, lost}
}

func traceHeaders(call *call) metadata.MD {
	headers := metadata.MD{}
	if call.traceparent != "" {
		headers.Set("traceparent", call.traceparent)
	}
	if call.tracestate != "" {
		headers.Set("tracestate", call.tracestate)
	}
	return headers
}
