package service

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	otelcodes "go.opentelemetry.io/otel/codes"
	"go.opentelemetry.io/otel/propagation"
	semconv "go.opentelemetry.io/otel/semconv/v1.43.0"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc/codes"
)

// startBatchSpan begins a new trace for a batch. It is only linked to the trace
// of the stream, which may last for hours.
func (s *Service) startBatchSpan(ctx context.Context, calls int) (context.Context, trace.Span) {
	return s.config.Tracer.Start(ctx, spanNames[multiplexMethod],
		trace.WithNewRoot(), trace.WithLinks(trace.LinkFromContext(ctx)),
		trace.WithSpanKind(trace.SpanKindServer), trace.WithAttributes(attribute.Int("slotgate.calls", calls)))
}

// spanNames has the name that the span of each unary RPC has too.
var spanNames = func() (names [maxMethods]string) {
	for _, m := range Methods() {
		names[m] = strings.TrimPrefix(m.fullName(), "/")
	}
	return names
}()

const (
	// spanBytes is about the memory of a call's span and of a hop's span under it.
	spanBytes = 4 << 10
	// maxTracestate is the length of tracestate that W3C asks to be passed on.
	maxTracestate = 512
)

// startSpan starts the call's span in its caller's trace, if that is sampled. An
// invalid traceparent is ignored, as in a header. A call that was moved to another
// batch keeps its span, which is charged again.
func (c *streamCall) startSpan(ctx context.Context, start time.Time) {
	if !isSampled(c.call.Traceparent) {
		return
	}
	carrier := traceCarrier{parent: c.call.Traceparent}
	if len(c.call.Tracestate) <= maxTracestate {
		carrier.state = strings.Clone(c.call.Tracestate) // The span outlives the message.
	}
	ctx = propagation.TraceContext{}.Extract(ctx, &carrier)
	if !trace.SpanContextFromContext(ctx).IsRemote() || c.reserve(spanBytes) != nil || c.Span != nil {
		return
	}
	name := spanNames[c.method]
	_, c.Span = c.service.config.Tracer.Start(ctx, name, trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(start),
		trace.WithAttributes(semconv.RPCSystemNameGRPC, semconv.RPCMethod(name), attribute.Bool("slotgate.multiplexed", true)))
}

// isSampled reads the lowest bit of a traceparent's flags, without parsing the rest.
func isSampled(traceparent string) bool {
	const lastFlagsDigit = 54
	return len(traceparent) > lastFlagsDigit && strings.IndexByte("13579bdf", traceparent[lastFlagsDigit]) >= 0
}

// endCallSpan ends a span with the status that a unary RPC's would have.
func endCallSpan(span trace.Span, failure *statusError) {
	defer span.End()
	if failure == nil {
		span.SetAttributes(semconv.RPCResponseStatusCode(code.Code_OK.String()))
		return
	}
	span.SetAttributes(semconv.RPCResponseStatusCode(code.Code(failure.code).String()))
	switch failure.code {
	case codes.Unknown, codes.DeadlineExceeded, codes.Internal, codes.Unavailable:
		span.SetStatus(otelcodes.Error, failure.message)
	default: // OpenTelemetry counts the other codes as the client's errors.
	}
}

// A traceCarrier gives a propagator the trace fields of a Call.
type traceCarrier struct{ parent, state string }

func (c *traceCarrier) Get(key string) string {
	if key == "traceparent" {
		return c.parent
	}
	return c.state
}

func (*traceCarrier) Set(string, string) {}

func (*traceCarrier) Keys() []string { return []string{"traceparent", "tracestate"} }
