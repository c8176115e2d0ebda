package routing

import (
	"errors"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
)

// Attributes of a hop's span, beside those of the semantic conventions. No key,
// value or script is ever among them.
const (
	keysKey           = attribute.Key("slotgate.keys")
	slotKey           = attribute.Key("slotgate.slot")
	attemptKey        = attribute.Key("slotgate.attempt")
	reasonKey         = attribute.Key("slotgate.hop.reason")
	abandonedKey      = attribute.Key("slotgate.hop.abandoned")
	redirectKindKey   = attribute.Key("slotgate.redirect.kind")
	redirectTargetKey = attribute.Key("slotgate.redirect.target")
)

func (f *flight) startSpan(h *hop) {
	lead := h.seats[0]
	verb, slot, keys := lead.Spec, lead.Slot, 0
	for _, s := range h.seats {
		keys += len(s.Keys())
		if s.Spec != verb {
			verb = nil
		}
		if s.Slot != slot {
			slot = anySlot
		}
	}

	attributes := []attribute.KeyValue{
		semconv.DBSystemNameRedis,
		semconv.DBNamespace("0"), // The only database that is served.
		semconv.ServerAddress(h.node.DialAddr.Host),
		semconv.ServerPort(h.node.DialAddr.Port),
		keysKey.Int(keys),
		attemptKey.Int(int(lead.attempt) + 1),
		reasonKey.String(h.why.String()),
	}
	name := "PIPELINE"
	if len(h.seats) > 1 {
		attributes = append(attributes, semconv.DBOperationBatchSize(len(h.seats)))
		if verb != nil {
			name += " " + verb.name
		}
	} else {
		name = verb.name
	}
	attributes = append(attributes, semconv.DBOperationName(name))
	if verb != nil && verb.label != "" {
		attributes = append(attributes, semconv.DBStoredProcedureName(verb.label))
	}
	if slot != anySlot {
		attributes = append(attributes, slotKey.Int(int(slot)))
	}
	_, h.span = f.Tracer.Start(f.ctx, name, trace.WithSpanKind(trace.SpanKindClient), trace.WithAttributes(attributes...))
}

// endSpan ends the span of a hop that came back. s is its most telling step.
func endSpan(h *hop, s step) {
	defer h.span.End()
	if s.action == deliver {
		return
	}
	kind := s.cause.String()
	// The first word of a script's error is the script's to choose.
	if reply, ok := errors.AsType[cluster.ReplyError](s.err); ok && s.cause != ScriptFailed {
		kind = reply.Code()
		h.span.SetAttributes(semconv.DBResponseStatusCode(kind))
	}
	switch s.action {
	case follow:
		h.span.SetAttributes(redirectKindKey.String(kind), redirectTargetKey.String(s.redirect.To.String()))
	case sendSource, fallBack: // Part of the normal course.
	default:
		h.span.SetAttributes(semconv.ErrorTypeKey.String(kind))
		h.span.SetStatus(codes.Error, kind)
	}
}

// endUnanswered ends the span of a hop that nobody waits for any more.
func endUnanswered(h *hop) {
	defer h.span.End()
	h.span.SetAttributes(abandonedKey.Bool(true))
	for _, s := range h.seats {
		if last := s.past().last; last != nil && last.Node == h.node && last.Cause == Unreachable {
			h.span.SetAttributes(semconv.ErrorTypeKey.String(last.Cause.String()))
			h.span.SetStatus(codes.Error, last.Err.Error())
			return
		}
	}
}
