package service

import (
	"context"
	"strings"
	"time"

	"go.opentelemetry.io/otel/attribute"
	otelcodes "go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/genproto/googleapis/rpc/code"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/peer"

	"github.com/slotgate/slotgate/internal/routing"
)

// Attributes of a call's span, beside those of the semantic conventions.
const (
	multiplexedKey = attribute.Key("slotgate.multiplexed")
	callerNameKey  = attribute.Key("slotgate.caller")
	reasonKey      = attribute.Key("slotgate.reason")
	hitsKey        = attribute.Key("slotgate.hits")
	missesKey      = attribute.Key("slotgate.misses")
	failedKeysKey  = attribute.Key("slotgate.failed_keys")
	// formerStatusKey is what the conventions called rpc.status_code until their version 1.45.
	formerStatusKey = attribute.Key("rpc.response.status_code")
)

// spanBytes is about the memory of a call's span and of a hop's span under it.
const spanBytes = 4 << 10

var spanNames = func() (names [maxMethods]string) {
	for _, m := range Methods() {
		names[m] = strings.TrimPrefix(m.fullName(), "/")
	}
	return names
}()

// traceHeaders gives a propagator the headers of a unary RPC, or else the two fields that
// stand for them in a Call. Both get the same limits.
type traceHeaders struct {
	rpc           context.Context
	parent, state string
}

// maxTraceHeader is the length of tracestate that W3C asks to be passed on. It is copied
// into every span, and a collector refuses a whole batch that is too large.
const maxTraceHeader = 512

func (h *traceHeaders) Get(name string) (value string) {
	switch {
	case h.rpc != nil:
		if values := metadata.ValueFromIncomingContext(h.rpc, name); len(values) > 0 {
			value = values[0]
		}
	case name == "traceparent":
		value = h.parent
	case name == "tracestate":
		value = h.state
	}
	if len(value) > maxTraceHeader {
		return ""
	}
	return strings.Clone(value) // The span outlives the message.
}

func (*traceHeaders) Set(string, string) {}

// Keys serves only the propagators' baggage, which the server does not use.
func (*traceHeaders) Keys() []string { return nil }

// inCallersTrace returns ctx with the span that the headers name, if they are valid.
func (s *Service) inCallersTrace(ctx context.Context, headers traceHeaders) context.Context {
	return s.config.Propagator.Extract(ctx, &headers)
}

// spanOptions returns the options of the spans of calls that arrived at that time.
func spanOptions(arrived time.Time) []trace.SpanStartOption {
	return []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindServer), trace.WithTimestamp(arrived)}
}

// startSpan starts the span of a call, and returns nil unless the sampler chose it.
// Tracing must be on.
func (s *Service) startSpan(ctx context.Context, method Method, options []trace.SpanStartOption) trace.Span {
	_, span := s.config.Tracer.Start(ctx, spanNames[method], options...)
	if !span.IsRecording() {
		return nil
	}
	return span
}

// recordingSpan returns the span of the call that ctx belongs to, or nil.
func recordingSpan(ctx context.Context) trace.Span {
	if span := trace.SpanFromContext(ctx); span.IsRecording() {
		return span
	}
	return nil
}

// describeResult adds to the call's span, which must not be nil, what it read and wrote.
func describeResult(call *routing.Call, read lookups, failed *failedKeys) {
	call.Describe()
	read.describe(call.Span)
	if failed != nil {
		call.Span.SetAttributes(failedKeysKey.Int(failed.count))
		describeFailure(call.Span, failed.worst)
	}
}

func (l lookups) describe(span trace.Span) {
	if l != (lookups{}) {
		span.SetAttributes(hitsKey.Int64(int64(l.hits)), missesKey.Int64(int64(l.misses)))
	}
}

func describeFailure(span trace.Span, failure *statusError) {
	if reason := reasonName(failure.reason); reason != "" {
		span.SetAttributes(reasonKey.String(reason))
	}
	if isServerFault(failure.code) {
		span.SetAttributes(semconv.ErrorTypeKey.String(code.Code(failure.code).String()))
		span.SetStatus(otelcodes.Error, shortened(loggedMessage(failure)))
	}
}

// endSpan ends the span of a call, and makes it an exemplar of its latency.
func (s *Service) endSpan(ctx context.Context, end *ending, failure *statusError) {
	status := codes.OK
	if failure != nil {
		status = failure.code
		describeFailure(end.span, failure)
	}
	name := code.Code(status).String()
	attributes := append(make([]attribute.KeyValue, 0, 10), semconv.RPCSystemNameGRPC, semconv.RPCMethod(spanNames[end.method]),
		semconv.RPCStatusCodeKey.String(name), formerStatusKey.String(name))
	if p, ok := peer.FromContext(ctx); ok {
		attributes = routing.AppendAddress(attributes, semconv.ServerAddressKey, semconv.ServerPortKey, p.LocalAddr)
		attributes = routing.AppendAddress(attributes, semconv.NetworkPeerAddressKey, semconv.NetworkPeerPortKey, p.Addr)
	}
	if end.caller != nil {
		attributes = append(attributes, callerNameKey.String(end.caller.Name))
	}
	if end.headers.rpc == nil {
		attributes = append(attributes, multiplexedKey.Bool(true))
	}
	end.span.SetAttributes(attributes...)
	end.span.End()
	s.Stats.Latency[end.method].SetExemplar(end.took, end.span.SpanContext())
}
