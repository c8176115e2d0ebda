package routing

import (
	"context"
	"errors"
	"slices"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// Attributes of a hop's span, beside those of the semantic conventions. No key,
// value or script is ever among them.
const (
	keysKey           = attribute.Key("slotgate.keys")
	slotsKey          = attribute.Key("slotgate.slots")
	slotKey           = attribute.Key("slotgate.slot")
	attemptKey        = attribute.Key("slotgate.attempt")
	reasonKey         = attribute.Key("slotgate.hop.reason")
	abandonedKey      = attribute.Key("slotgate.hop.abandoned")
	redirectKindKey   = attribute.Key("slotgate.redirect.kind")
	redirectTargetKey = attribute.Key("slotgate.redirect.target")
)

// A hopTracer makes a span for each hop under the span of the executor's context,
// and one under the Span of each call that the hop carries. With a nil tracer, or
// without a recording span, it does nothing.
type hopTracer struct {
	tracer trace.Tracer
	// parent is set if the context has a recording span.
	parent context.Context
	// hasCallSpans is set if a call has a recording Span.
	hasCallSpans bool
}

func (t *hopTracer) begin(ctx context.Context, calls []*Call) {
	if t.tracer == nil {
		return
	}
	if trace.SpanFromContext(ctx).IsRecording() {
		t.parent = ctx
	}
	t.hasCallSpans = slices.ContainsFunc(calls, isTraced)
}

func isTraced(call *Call) bool { return call.Span != nil && call.Span.IsRecording() }

func (t *hopTracer) reset() { t.parent, t.hasCallSpans = nil, false }

// start starts the spans of an encoded hop.
func (t *hopTracer) start(h *hop) {
	if t.parent == nil && !t.hasCallSpans {
		return
	}
	var name string
	var options []trace.SpanStartOption
	startUnder := func(parent context.Context) {
		if options == nil {
			var attributes []attribute.KeyValue
			name, attributes = describeHop(h)
			options = []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attributes...)}
		}
		_, span := t.tracer.Start(parent, name, options...)
		h.spans = append(h.spans, span)
	}
	if t.parent != nil {
		startUnder(t.parent)
	}
	if !t.hasCallSpans {
		return
	}
	for i, entry := range h.entries[:h.encoded] {
		if (i == 0 || h.entries[i-1].call != entry.call) && isTraced(entry.call) {
			startUnder(trace.ContextWithSpan(context.Background(), entry.call.Span))
		}
	}
}

// describeHop returns the name and the attributes of a hop's span.
func describeHop(h *hop) (name string, attributes []attribute.KeyValue) {
	first := &h.entries[0]
	name, label := operationOf(first)
	seen := newRepeatSet()
	defer seen.recycle()
	keys, slots, operations := 0, 0, 0
	for i := range h.encoded {
		entry := &h.entries[i]
		keys += len(entry.Keys())
		if entry.Slot != anySlot && seen.add(uint64(entry.Slot)) {
			slots++
		}
		if i > 0 && entry.request == h.entries[i-1].request {
			continue
		}
		operations++
		if entry.Spec == first.Spec && entry.grouped == first.grouped && entry.Spec.name != "" {
			continue
		}
		if otherName, otherLabel := operationOf(entry); otherName != name || otherLabel != label {
			name, label = "", ""
		}
	}

	attributes = append(make([]attribute.KeyValue, 0, 11),
		semconv.DBSystemNameRedis,
		semconv.ServerAddress(h.node.DialAddr.Host),
		semconv.ServerPort(h.node.DialAddr.Port),
		keysKey.Int(keys),
		slotsKey.Int(slots),
		attemptKey.Int(int(first.attempt)+1),
		reasonKey.String(h.reason.String()),
	)
	if operations > 1 {
		name = strings.TrimSpace("PIPELINE " + name)
		attributes = append(attributes, semconv.DBOperationBatchSize(operations))
	}
	attributes = append(attributes, semconv.DBOperationName(name), semconv.DBNamespace("0"))
	if label != "" {
		attributes = append(attributes, semconv.DBStoredProcedureName(label))
	}
	if slots == 1 && first.Slot < topology.NumSlots {
		attributes = append(attributes, slotKey.Int(int(first.Slot)))
	}
	return name, attributes
}

// operationOf returns the name of the command that was sent for an entry, and its
// label if it is a script.
func operationOf(entry *hopEntry) (name, label string) {
	switch spec := entry.Spec; {
	case entry.grouped:
		return spec.Group.spec.name, spec.Group.spec.label
	case spec.class == userCommand:
		return strings.ToUpper(string(entry.Args[0])), ""
	case spec.class == nodeQuery && len(entry.extra.parts) == 1:
		return strings.ToUpper(string(entry.extra.parts[0].Args[0])), ""
	case spec.class == nodeQuery:
		return "PIPELINE", ""
	default:
		return spec.name, spec.label
	}
}

// end ends the spans of a hop that came back. d is its most notable decision.
func (t *hopTracer) end(h *hop, d decision) {
	for _, span := range h.spans {
		if d.err != nil {
			recordDecision(span, d)
		}
		span.End()
	}
}

func recordDecision(span trace.Span, d decision) {
	kind := d.cause.String()
	// A script chooses the first word of its error, so that word is not recorded.
	if reply, ok := errors.AsType[cluster.ReplyError](d.err); ok && d.cause != ScriptFailed {
		kind = reply.Code()
		span.SetAttributes(semconv.DBResponseStatusCode(kind))
	}
	switch {
	case d.redirect != topology.Redirect{}:
		span.SetAttributes(redirectKindKey.String(kind), redirectTargetKey.String(d.redirect.To.String()))
	case d.action == sendScript, d.action == useFallback: // These are routine, not errors.
	default:
		span.SetAttributes(semconv.ErrorTypeKey.String(kind))
		span.SetStatus(codes.Error, kind)
	}
}

// endUnanswered ends the spans of a hop that nobody waits for any more.
func (t *hopTracer) endUnanswered(h *hop) {
	for _, span := range h.spans {
		span.SetAttributes(abandonedKey.Bool(true))
		for _, entry := range h.entries {
			if last := entry.state().lastErr; last != nil && last.Node == h.node && last.Cause == Unreachable {
				span.SetAttributes(semconv.ErrorTypeKey.String(last.Cause.String()))
				span.SetStatus(codes.Error, last.Err.Error())
				break
			}
		}
		span.End()
	}
}
