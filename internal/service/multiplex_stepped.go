package service

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"go.opentelemetry.io/otel/trace"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

type drainingKey struct{}

// drainingOf returns a channel that is closed when a call must stop waiting. After goodbye its
// caller can neither ping nor cancel on that stream, so it is better off on its next.
func (s *Service) drainingOf(ctx context.Context) <-chan struct{} {
	if ofStream, ok := ctx.Value(drainingKey{}).(<-chan struct{}); ok {
		return ofStream
	}
	return s.draining
}

// handleStepped moves a call of a steppedRPC to a batch of its own, and runs it there.
func (b *callBatch) handleStepped(ctx context.Context, c *streamCall) {
	st := b.stream
	switch {
	case b.mayWait:
		c.err = b.runStepped(ctx, c)
		b.took = time.Since(b.in.arrived)
		b.answerCall(ctx, c)
	case st.rpc.Bytes.TryAcquire(int64(len(c.data))):
		// A copy, or the call would hold its whole message for as long as it waits.
		c.data = bytes.Clone(c.data)
		own := newInbound(c.data, b.in.arrived, st.rpc)
		defer own.release()
		b.moveToOwnBatch(own, c)
	default:
		b.moveToOwnBatch(b.in, c)
	}
}

// runStepped runs the call's handler, with the context that a unary RPC would have.
func (b *callBatch) runStepped(ctx context.Context, c *streamCall) error {
	st := b.stream
	defer st.stepped.Add(-1)
	// These calls may wait for long, so they must leave room for others, such as the one that fills a lease.
	most := max(1, min(st.service.admission.MaxWorkers()*3/4, st.flow.maxCalls/2))
	if int(st.stepped.Add(1)) > most {
		return newStatusError(cachev1.Reason_REASON_OVERLOADED,
			fmt.Sprintf("the stream already has %d calls that wait for a lease or list keys", most))
	}
	c.Stalled = true
	st.flow.stall(1)

	ctx, stop := st.cancels.contextOf(ctx, c.call.Id, b.in.arrived)
	defer stop()
	ctx, cancel := context.WithDeadline(ctx, c.limit.start.Add(c.limit.timeout))
	defer cancel()
	ctx = st.service.withCaller(ctx, b.caller)
	ctx = context.WithValue(ctx, drainingKey{}, st.draining.Done())
	if c.Span != nil {
		ctx = trace.ContextWithSpan(ctx, c.Span)
	}
	call := st.rpc.OpenCall(ctx)
	defer func() { c.held += call.CloseCall() }()
	return c.rpc.(stepped).runCall(call, c)
}
