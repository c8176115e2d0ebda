package service

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	middleware "github.com/grpc-ecosystem/go-grpc-middleware/v2"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"

	"github.com/slotgate/slotgate/internal/service/access"
)

// observeUnary counts and logs the calls of CacheService, and gives every error its status.
func (s *Service) observeUnary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	method, ours := methodNamed[info.FullMethod]
	if !ours {
		response, err := handler(ctx, req)
		return response, asStatus(err)
	}
	start := time.Now()
	var span trace.Span
	if s.config.Tracer != nil {
		ctx = s.inCallersTrace(ctx, traceHeaders{rpc: ctx})
		span = s.startSpan(ctx, method, spanOptions(start))
	}
	if span != nil {
		ctx = trace.ContextWithSpan(ctx, span)
	}
	ctx = s.withCaller(ctx, nil)
	response, err := handler(ctx, req)
	end := ending{method: method, caller: s.callerOf(ctx), took: time.Since(start), span: span, headers: traceHeaders{rpc: ctx}}
	if err == nil {
		_ = s.ended(ctx, &end, lateness(ctx, start.Add(end.took)))
		return response, nil
	}
	failure := s.ended(ctx, &end, err)
	if failure.wasRetried() {
		_ = grpc.SetTrailer(ctx, noRetry) // It fails only if the RPC has ended.
	}
	return nil, failure
}

// noRetry overrides a client's retry policy. A retry in the last milliseconds would
// turn an error with a reason into a bare DEADLINE_EXCEEDED.
var noRetry = metadata.Pairs("grpc-retry-pushback-ms", "-1")

var errTooLate = &statusError{code: codes.DeadlineExceeded, message: "the response was ready only after the caller's deadline"}

// lateness returns why a response that is ready now is of no use to its caller, or nil.
func lateness(ctx context.Context, now time.Time) error {
	if deadline, ok := ctx.Deadline(); ok && now.After(deadline) {
		return errTooLate
	}
	return ctx.Err()
}

func (s *Service) observeStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	method, ours := methodNamed[info.FullMethod]
	if !ours {
		return asStatus(s.untilDrained(func() error { return handler(server, stream) }))
	}
	start, ctx := time.Now(), s.withCaller(stream.Context(), nil)
	err := handler(server, &middleware.WrappedServerStream{ServerStream: stream, WrappedContext: ctx})
	if f := s.ended(ctx, &ending{method: method, caller: s.callerOf(ctx), took: time.Since(start), headers: traceHeaders{rpc: ctx}}, err); f != nil {
		return f
	}
	return nil
}

// asStatus classifies err, which may be nil.
func asStatus(err error) error {
	if err == nil {
		return nil
	}
	return classify(err)
}

// An ending is what is recorded of a call, beside its error.
type ending struct {
	method  Method
	caller  *access.Caller // nil if there is none
	took    time.Duration
	span    trace.Span // nil unless the call is sampled
	headers traceHeaders
}

// ended counts and logs a call, and ends its span. It returns its failure or nil.
func (s *Service) ended(ctx context.Context, end *ending, err error) (f *statusError) {
	if err != nil {
		f = classify(err)
	}
	s.Stats.count(end.method, f, end.took, 1)
	s.Stats.of(end.caller).count(end.method, f, end.took, 1)
	s.record(ctx, end, f)
	return f
}

// record is ended without the counting, which Multiplex does for many successes at once.
func (s *Service) record(ctx context.Context, end *ending, f *statusError) {
	if end.span != nil {
		s.endSpan(ctx, end, f)
	}
	if s.callLog.takes(f) {
		s.callLog.write(ctx, "finished call", end, f, s.traceOf(ctx, end))
	}
}

// traceOf returns the trace of a call: its own if it is sampled, and else its caller's.
func (s *Service) traceOf(ctx context.Context, end *ending) trace.TraceID {
	if end.span != nil {
		return end.span.SpanContext().TraceID()
	}
	return trace.SpanContextFromContext(s.inCallersTrace(ctx, end.headers)).TraceID()
}

// lastHealthUpdate is the time that a health Watch gets to send NOT_SERVING.
const lastHealthUpdate = 100 * time.Millisecond

// untilDrained runs the handler of a health or reflection stream, which would
// otherwise keep the server from stopping for as long as its client likes.
func (s *Service) untilDrained(handler func() error) error {
	result := make(chan error, 1)
	go func() { result <- handler() }()
	select {
	case err := <-result:
		return err
	case <-s.draining:
		time.Sleep(lastHealthUpdate)
		return errDraining
	}
}

var errPanic = errors.New("the server has a bug; its log has the details")

func (s *Service) recovered(cause any) error {
	s.config.Log.Error("a call panicked", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
	return errPanic
}
