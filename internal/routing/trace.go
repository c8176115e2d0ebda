package routing

import (
	"cmp"
	"context"
	"net"
	"slices"
	"strconv"
	"strings"

	"go.opentelemetry.io/otel/attribute"
	"go.opentelemetry.io/otel/codes"
	semconv "go.opentelemetry.io/otel/semconv/v1.45.0"
	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A hopTracer starts a span for each traced call of a hop. Calls share hops, and each
// span tells only of its own call's commands.
type hopTracer struct {
	tracer trace.Tracer
	active bool // a call of this run has a Span
}

func (t *hopTracer) begin(calls []*Call) {
	t.active = t.tracer != nil && slices.ContainsFunc(calls, func(call *Call) bool { return call.Span != nil })
}

var asClient = []trace.SpanStartOption{trace.WithSpanKind(trace.SpanKindClient)}

// start starts the spans of an encoded hop.
func (t *hopTracer) start(h *hop) {
	if !t.active {
		return
	}
	h.spans = append(h.spans, make([]*hopSpan, len(h.accounts))...)
	for entries := h.entries[:h.encoded]; len(entries) > 0; {
		first, n := &entries[0], 1
		for n < len(entries) && entries[n].account == first.account {
			n++
		}
		if call := first.call; call.Span != nil {
			name, attributes := describeHop(h, entries[:n])
			_, span := t.tracer.Start(trace.ContextWithSpan(context.Background(), call.Span), name, asClient...)
			for call.hopSpans != nil && call.hopSpans.span == nil { // A call can make many hops.
				call.hopSpans = call.hopSpans.previous
			}
			call.hopSpans = &hopSpan{span: span, attributes: attributes, hop: h, first: first.Command, previous: call.hopSpans}
			h.spans[first.account], h.Traced = call.hopSpans, true
		}
		entries = entries[n:]
	}
}

// A hopSpan is the span of one call's part of a hop. It ends with the hop or with the
// call, whichever is first.
type hopSpan struct {
	span       trace.Span // nil once it has ended
	attributes []attribute.KeyValue
	hop        *hop
	first      *Command
	previous   *hopSpan // of the same call

	returned  bool   // the hop came back while the call still waited for it
	replyCode string // the first word of the last error reply
	errorType string
	redirects []topology.Redirect // one for each kind and target, with no slot
}

// noteReturn marks the spans of the calls that get their outcome from h, which is over.
func (h *hop) noteReturn() {
	if !h.Traced {
		return
	}
	for entry := range h.waiting() {
		if s := h.spans[entry.account]; s != nil {
			s.returned = true
		}
	}
}

// maxSpanRedirects bounds the nodes that a span names.
const maxSpanRedirects = 16

// noteOutcome records what happened to an entry, if that was not a plain success.
func (h *hop) noteOutcome(entry *hopEntry, d decision, o outcome) {
	if !h.Traced || h.spans[entry.account] == nil {
		return
	}
	s, code := h.spans[entry.account], ""
	// A script chooses the first word of its error, so that word is not recorded.
	if o.reply != nil && o.reply.Kind == resp.Error && d.cause != ScriptFailed {
		code = cluster.ReplyError(o.reply.Bytes).Code()
		s.replyCode = code
	}
	if code == "MOVED" || code == "ASK" {
		redirect, ok := topology.ParseRedirect(o.reply.Text(), o.from)
		redirect.Slot = 0
		if ok && len(s.redirects) < maxSpanRedirects && !slices.Contains(s.redirects, redirect) {
			s.redirects = append(s.redirects, redirect)
		}
	} else if d.err != nil && d.action != sendScript && d.action != useFallback { // Those are routine.
		s.errorType = cmp.Or(code, d.cause.String())
	}
}

func (h *hop) endSpans() {
	for _, s := range h.spans {
		if s != nil {
			s.end()
		}
	}
}

// endHopSpans ends the spans of hops that go on without c, which is complete.
func (c *Call) endHopSpans() {
	for s := c.hopSpans; s != nil; s = s.previous {
		if !s.returned {
			s.end()
		}
	}
	c.hopSpans = nil
}

func (s *hopSpan) end() {
	if s.span == nil {
		return
	}
	h := s.hop
	progress := h.Progress()
	attributes := AppendAddress(s.attributes, semconv.NetworkPeerAddressKey, semconv.NetworkPeerPortKey, progress.Peer)
	attributes = append(attributes, queuedKey.Float64(float64(progress.Queued.Microseconds())/1000))
	if s.replyCode != "" {
		attributes = append(attributes, semconv.DBResponseStatusCode(s.replyCode))
	}
	attributes = appendRedirects(attributes, s.redirects)
	description := s.errorType
	if !s.returned {
		// The command that had no reply has either failed, or gone on in another hop.
		if s.first.Err != nil || s.first.call.abortErr != nil {
			attributes = append(attributes, abandonedKey.Bool(true))
		} else {
			attributes = append(attributes, supersededKey.Bool(true))
		}
		if state := s.first.state(); state.lastErr != nil && state.lastErr.Node == h.node && state.lastErr.Cause == Unreachable && state.reason != reasonBlocked {
			s.errorType, description = Unreachable.String(), state.lastErr.Err.Error()
		}
	}
	if s.errorType != "" {
		attributes = append(attributes, semconv.ErrorTypeKey.String(s.errorType))
		s.span.SetStatus(codes.Error, strings.ToValidUTF8(description, "?"))
	}
	s.span.SetAttributes(attributes...)
	s.span.End()
	if s.returned && progress.Took > 0 {
		h.node.Stats.Hops.SetExemplar(progress.Took, s.span.SpanContext())
	}
	s.span, s.attributes = nil, nil
}

// AppendAddress appends the attributes of a TCP or Unix address, which may be nil.
func AppendAddress(attributes []attribute.KeyValue, hostKey, portKey attribute.Key, addr net.Addr) []attribute.KeyValue {
	if addr == nil {
		return attributes
	}
	text := addr.String()
	host, portText, err := net.SplitHostPort(text)
	port, portErr := strconv.Atoi(portText)
	if err != nil || portErr != nil {
		return append(attributes, hostKey.String(strings.ToValidUTF8(text, "?")))
	}
	return append(attributes, hostKey.String(host), portKey.Int(port))
}
