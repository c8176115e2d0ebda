package service

import (
	"bytes"
	"context"
	"fmt"
	"time"

	"go.opentelemetry.io/otel/trace"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// maxStepped bounds the calls of a steppedRPC that one stream runs at a time. They may wait
// for long, so they must leave room for the other calls, such as the one that fills a lease.
const maxStepped = 2048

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
	if most := min(maxStepped, max(1, st.flow.maxCalls/2)); int(st.stepped.Add(1)) > most {
		return newStatusError(cachev1.Reason_REASON_OVERLOADED,
			fmt.Sprintf("the stream already has %d calls that wait for a lease or list keys", most))
	}
	c.Stalled = true
	st.flow.stall(1)

	ctx, stop := st.cancels.contextOf(ctx, c.call.Id, b.in.arrived)
	defer stop()
	ctx, cancel := context.WithDeadline(ctx, c.limit.start.Add(c.limit.timeout))
	defer cancel()
	ctx = context.WithValue(ctx, callerKey{}, b.caller)
	if c.Span != nil {
		ctx = trace.ContextWithSpan(ctx, c.Span)
	}
	call := st.rpc.OpenCall(ctx)
	defer func() { c.held += call.CloseCall() }()
	return c.rpc.(stepped).runCall(call, c)
}
