package service

import (
	"context"
	"slices"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
)

// A callBatch holds the calls of one Multiplex message, which reach each node
// together. If flow control admits fewer, the message is split into several batches.
type callBatch struct {
	stream *stream
	caller *access.Caller // nil on a server that is open to all
	in     *inbound

	size  int // len(calls) + len(gets)
	calls []streamCall
	gets  []packedGet
	packs []packRun
	// refusal, if set, is the answer to every call.
	refusal error
	// mayWait is set in a batch that holds only calls whose build step waits, or one of a steppedRPC.
	mayWait bool
	// What the batch still holds of the limits.
	heldBytes, heldCalls int64

	// spanOptions is nil if tracing is off.
	spanOptions []trace.SpanStartOption

	started time.Time
	ready   []*routing.Call // the calls that go to the router
	users   atomic.Int32    // the worker, and the router while it needs the calls
	took    time.Duration   // by the calls that are being answered
	out     answers
}

// answers is the replies that are not yet encoded, and what they add to Stats.
type answers struct {
	response       cachev1.MultiplexResponse
	count, stalled int
	size           int
	charged        int64 // for their values
	successes      [maxMethods]uint64
	tally          tally
}

var batchPools sizedPools

// smallBatch is the number of calls that are tried, or else refused, at a time
// when a stream is short of memory.
const smallBatch = 16

// newBatch takes up to n calls from a message, and charges for them. If there is
// no room, it returns a batch with a refusal.
func (st *stream) newBatch(in *inbound, n int) *callBatch {
	cost := func() int64 {
		calls := min(n, in.callsLeft)
		return int64(calls*callBytes + (n-calls)*packedGetBytes)
	}
	charged := st.rpc.Bytes.TryAcquire(cost())
	if !charged && n > smallBatch {
		n = smallBatch
		charged = st.rpc.Bytes.TryAcquire(cost())
	}
	b := st.emptyBatch(in, st.caller, n)
	switch {
	case !charged:
		b.refusal = st.noRoomForCalls(in)
	case st.rpc.Calls.TryAcquire(int64(n)):
		b.heldBytes, b.heldCalls = cost(), int64(n)
	default:
		b.heldBytes, b.refusal = cost(), errTooManyCalls
	}

	b.calls = growTo(b.calls, min(n, in.callsLeft))
	for i := range b.calls {
		b.calls[i].data = in.nextCall()
	}
	b.takePackedGets(n - len(b.calls))
	return b
}

// emptyBatch returns a batch for n calls of in, with one user.
func (st *stream) emptyBatch(in *inbound, caller *access.Caller, n int) *callBatch {
	b := getFrom[callBatch](&batchPools, n)
	b.stream, b.caller, b.in, b.size = st, caller, in, n
	b.Retain()
	in.users.Add(1)
	return b
}

// noRoomForCalls returns the answer to the calls of a message for which there is
// no room. It is TOO_LARGE if the message itself leaves none.
func (st *stream) noRoomForCalls(in *inbound) error {
	if needed := int64(len(in.data) + callBytes); needed > st.capacity {
		return admission.TooMuchMemory(needed, st.capacity)
	}
	return errTooManyBytes
}

// growTo returns an empty slice, whose spare capacity is zeroed, with the length n.
func growTo[T any](empty []T, n int) []T { return slices.Grow(empty, n)[:n] }

// run answers every call of the batch, and then releases it.
func (b *callBatch) run() {
	defer b.Release()
	st, s := b.stream, b.stream.service
	ctx := st.ctx
	if s.config.Tracer != nil {
		b.spanOptions = spanOptions(b.in.arrived)
	}
	b.started = time.Now()
	b.took = b.started.Sub(b.in.arrived)
	b.prepareCalls(ctx)
	b.preparePackedGets(ctx)
	b.flush()
	if len(b.ready) == 0 {
		return
	}
	now := b.started
	if b.mayWait {
		now = time.Now()
	}
	s.config.Router.DoAll(ctx, b.ready, b, now, func(progress routing.Progress) {
		if progress.Stalled > 0 {
			st.flow.stall(progress.Stalled)
		}
		b.took = time.Since(b.in.arrived)
		for _, call := range progress.Complete {
			if call.Tag >= 0 {
				b.answerCall(ctx, &b.calls[call.Tag])
			} else {
				b.answerPackedGet(ctx, &b.gets[packedTag(call.Tag)])
			}
		}
		b.flush()
	})
}

// timeLimit returns the limit of a call with that timeout, or with none if it is 0.
//
// A caller counts its own timeout from when it sent the call, so that includes the
// wait in the stream. The default bounds only the time spent on the cluster: a call
// must not fail because flow control has held it back.
func (b *callBatch) timeLimit(timeout time.Duration) timeLimit {
	s := b.stream.service
	if timeout == 0 {
		return s.timeLimit(b.stream.ctx, b.started, s.config.Limits.DefaultTimeout)
	}
	return s.timeLimit(b.stream.ctx, b.in.arrived, timeout)
}

// inCallersTrace returns ctx with the span that a call's headers name, if tracing is on.
func (b *callBatch) inCallersTrace(ctx context.Context, headers traceHeaders) context.Context {
	if b.spanOptions == nil || headers.parent == "" {
		return ctx
	}
	return b.stream.service.inCallersTrace(ctx, headers)
}

// startSpan starts the span of a call, as that of a unary RPC would be. It returns nil
// unless the call is sampled, and there is room for its span.
func (b *callBatch) startSpan(ctx context.Context, method Method) trace.Span {
	span := b.stream.service.startSpan(ctx, method, b.spanOptions)
	if span == nil || !b.stream.rpc.Bytes.TryAcquire(spanBytes) {
		return nil // A span that does not end is not exported.
	}
	b.heldBytes += spanBytes
	return span
}

// succeeded records a call that has its reply. timeout is its caller's own, or 0.
func (b *callBatch) succeeded(ctx context.Context, end *ending, timeout time.Duration) {
	if s := b.stream.service; timeout > 0 && b.took > timeout {
		_ = s.ended(ctx, end, errTooLate)
	} else {
		b.out.successes[end.method]++
		s.record(ctx, end, nil)
	}
}

var errNotStarted = &statusError{
	code:    codes.DeadlineExceeded,
	message: "time ran out while the call waited behind earlier calls of its stream, and it was not started",
}

// checkStartedInTime keeps a write from starting after its caller has given up.
func (b *callBatch) checkStartedInTime(deadline time.Time) error {
	if b.started.Before(deadline) {
		return nil
	}
	return errNotStarted
}

// addAnswer counts an answer of size bytes, whose call has charged bytes for its
// values. It returns where the caller must put the answer.
func (b *callBatch) addAnswer(size int, stalled bool, charged int64) *answers {
	out := &b.out
	if out.size+size > maxMessageSize {
		b.flush()
	}
	out.count++
	out.size += size
	out.charged += charged
	if stalled {
		out.stalled++
	}
	return out
}

// flush encodes the answers so far, and queues them for sending.
func (b *callBatch) flush() {
	st, out := b.stream, &b.out
	if out.count == 0 {
		return
	}
	encoded := st.encode(&out.response, out.charged)
	stats := &st.service.Stats
	ofCaller := stats.of(b.caller)
	stats.countSuccesses(ofCaller, &out.successes, b.took)
	stats.addTally(ofCaller, &out.tally)
	if b.heldCalls > 0 {
		b.heldCalls -= int64(out.count)
		st.rpc.Calls.Release(int64(out.count))
	}
	encoded.calls, encoded.stalled = out.count, out.stalled
	out.reset()
	st.flow.answer(encoded)
}

// encode encodes a response, for whose values charged bytes are held.
func (st *stream) encode(response *cachev1.MultiplexResponse, charged int64) encodedReplies {
	message, held, err := st.rpc.Encode(response, charged)
	if err != nil {
		panic(err) // vtprotobuf cannot fail on a message that it has sized.
	}
	return encodedReplies{message: message, held: held}
}

// reset drops the values, since the batch lives as long as its slowest call.
func (a *answers) reset() {
	r := &a.response
	for _, reply := range r.Replies {
		if get := reply.GetGet(); get != nil {
			get.Value = nil
		} else if mget := reply.GetMget(); mget != nil {
			recycleMGetResponse(mget)
		}
		reply.Response = nil
	}
	clear(r.Replies)
	clear(r.HitValues)
	r.Replies, r.HitIds, r.HitValues, r.HitKeepMs, r.MissIds = r.Replies[:0], r.HitIds[:0], r.HitValues[:0], r.HitKeepMs[:0], r.MissIds[:0]
	a.count, a.stalled, a.size, a.charged, a.successes, a.tally = 0, 0, 0, 0, [maxMethods]uint64{}, tally{}
}

// Retain implements routing.Owner.
func (b *callBatch) Retain() { b.users.Add(1) }

// Release releases what the batch holds and recycles it, once it has no other user.
func (b *callBatch) Release() {
	if b.users.Add(-1) > 0 {
		return
	}
	st := b.stream
	if b.heldCalls > 0 { // After a panic, some calls have had no answer.
		for _, call := range b.ready {
			call.Account.Close()
		}
		for i := range b.calls {
			b.heldBytes += b.calls[i].detach()
		}
	}
	st.rpc.Bytes.Release(b.heldBytes + b.out.charged)
	st.rpc.Calls.Release(b.heldCalls)
	b.in.release()
	st.flow.wake()
	b.out.reset()
	clear(b.calls)
	clear(b.gets)
	clear(b.packs)
	clear(b.ready)
	b.calls, b.gets, b.packs, b.ready = b.calls[:0], b.gets[:0], b.packs[:0], b.ready[:0]
	b.stream, b.caller, b.in, b.refusal, b.spanOptions, b.heldBytes, b.heldCalls, b.mayWait = nil, nil, nil, nil, nil, 0, 0, false
	putIn(&batchPools, b.size, b)
}
