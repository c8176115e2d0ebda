package client

import (
	"context"
	"errors"
	"maps"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// isUnary reports whether a client with dial options makes the call as a unary RPC. Its
// unary interceptors are promised the large calls and the scans.
func isUnary(c *call) bool {
	switch c.needs() {
	case batchLeases:
		return false
	case allCalls:
		return c.message.GetMget() == nil || c.size > maxMessageSize
	}
	return c.size > maxMessageSize
}

// runUnary lets the call wait for a stream like any other, and makes its RPC on that
// stream's connection.
func (d *dispatcher) runUnary(ctx context.Context, c *call) result {
	// The caller's own metadata is replaced, because the stream would not carry it either.
	headers := metadata.Pairs("traceparent", c.message.Traceparent, "tracestate", c.message.Tracestate)
	maps.DeleteFunc(headers, func(_ string, values []string) bool { return values[0] == "" })
	ctx = metadata.NewOutgoingContext(ctx, headers)
	var rpcCtx context.Context
	rpcCtx, c.interrupt = context.WithCancelCause(ctx)
	d.submit(c)
	for {
		if r := d.await(ctx, c); r.err != nil || r.reply != nil {
			c.interrupt(nil)
			return r
		}
		reply, field := new(cachev1.Reply), requestField(c.message)
		response := reply.ProtoReflect().Mutable(reply.ProtoReflect().Descriptor().Fields().ByNumber(field.Number())).Message().Interface()
		var server peer.Peer // gRPC fills it in only if the RPC got onto a connection.
		err := c.stream.conn.Invoke(rpcCtx, "/"+cachev1.CacheService_ServiceDesc.ServiceName+"/"+rpcName(c.message),
			c.message.ProtoReflect().Get(field).Message().Interface(), response, grpc.Peer(&server))

		d.mu.Lock()
		s := c.stream
		s.take(c.message.Id)
		switch {
		case err == nil:
			c.result <- result{reply: reply}
		case errors.Is(context.Cause(rpcCtx), errSilent):
			d.queue.retry(c, errSilent, true)
		default:
			d.unaryFailed(ctx, s, c, err, server.Addr != nil)
		}
		c.interrupt(nil)
		rpcCtx, c.interrupt = context.WithCancelCause(ctx) //nolint:fatcontext // Each is a child of ctx.
		d.advance()
		d.mu.Unlock()
	}
}

// unaryFailed retries or fails a call whose RPC has ended with err.
func (d *dispatcher) unaryFailed(ctx context.Context, s *stream, c *call, err error, sent bool) {
	e, fromServer := statusError(err)
	switch {
	case e.Reason == cachev1.Reason_REASON_DRAINING, e.Code == codes.Unavailable && !fromServer:
		d.retire(s)
		d.queue.retry(c, e, sent && !fromServer)
		return
	case fromServer || isRefusal(e.Code):
	case e.Code == codes.ResourceExhausted: // gRPC refused the message for its size.
		e.Reason = cachev1.Reason_REASON_TOO_LARGE
	case e.Code == codes.DeadlineExceeded: // gRPC can notice just before ctx does.
		e.cause, c.mayHaveRun = context.DeadlineExceeded, c.mayHaveRun || sent && c.effect != read
	default:
		e.cause, c.mayHaveRun = ctx.Err(), c.mayHaveRun || sent && c.effect != read
	}
	c.fail(e)
}
