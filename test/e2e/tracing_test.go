package e2e

import (
	"context"
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"testing"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

type receiver struct{ *servertest.Collector }

// traced starts a server that exports its spans by protocol.
func traced(t *testing.T, c *testcluster.Cluster, protocol string, env ...string) (server, receiver) {
	r := receiver{servertest.StartCollector(t)}
	addr := map[string]string{"grpc": r.Addr, "http/protobuf": r.HTTPAddr}[protocol]
	env = append(env, "OTEL_EXPORTER_OTLP_ENDPOINT=http://"+addr, "OTEL_EXPORTER_OTLP_PROTOCOL="+protocol)
	return start(t, servertest.Options{Args: c.Flags(), Env: env}), r
}

// find returns the spans of a kind that match, by their start.
func (r receiver) find(kind tracepb.Span_SpanKind, match func(*tracepb.Span) bool) []*tracepb.Span {
	spans := slices.DeleteFunc(r.Spans(), func(s *tracepb.Span) bool { return s.Kind != kind || !match(s) })
	slices.SortFunc(spans, func(a, b *tracepb.Span) int { return int(a.StartTimeUnixNano - b.StartTimeUnixNano) })
	return spans
}

// hops returns the named attributes of each hop under the server span of a trace.
func (r receiver) hops(t *testing.T, trace int, names ...string) (hops []string) {
	t.Helper()
	servers := r.find(tracepb.Span_SPAN_KIND_SERVER, func(s *tracepb.Span) bool { return hex.EncodeToString(s.TraceId) == traceID(trace) })
	if len(servers) != 1 || hex.EncodeToString(servers[0].ParentSpanId) != callerSpan {
		t.Fatalf("the server spans of trace %d are %v", trace, servers)
	}
	for _, span := range r.find(tracepb.Span_SPAN_KIND_CLIENT, func(s *tracepb.Span) bool { return slices.Equal(s.ParentSpanId, servers[0].SpanId) }) {
		values := []string{span.Name}
		for _, name := range names {
			for _, a := range span.Attributes {
				if a.Key == name && a.Value.GetStringValue() != "" {
					values = append(values, a.Value.GetStringValue())
				} else if a.Key == name {
					values = append(values, fmt.Sprint(a.Value.GetIntValue()))
				}
			}
		}
		hops = append(hops, strings.Join(values, " "))
	}
	return hops
}

const callerSpan = "00f067aa0ba902b7"

func traceID(n int) string { return fmt.Sprintf("%032x", n) }

func inTrace(ctx context.Context, n int) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "traceparent", "00-"+traceID(n)+"-"+callerSpan+"-01")
}

func TestEachHopIsASpanInTheCallersTrace(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{})
	a, b, third := c.Primaries()[0], c.Primaries()[1], c.Primaries()[2]
	keys := slices.Concat(c.KeysOn(a, "secret", 5), c.KeysOn(b, "secret", 2), c.KeysOn(third, "secret", 1))
	migrating := c.KeyOn(a, "secret-migrating")
	c.BeginMigration(c.Slot(migrating), b)

	for _, protocol := range []string{"grpc", "http/protobuf"} {
		// The second sampler starts no trace, and samples only those of callers.
		sampler := map[string]string{"grpc": "parentbased_always_on", "http/protobuf": "parentbased_always_off"}[protocol]
		s, r := traced(t, c, protocol, "OTEL_TRACES_SAMPLER="+sampler)
		must(s.MGet(inTrace(s.ctx(), 1), &cachev1.MGetRequest{Keys: raw(keys...)}))(t)
		must(s.Get(inTrace(s.ctx(), 2), getting(migrating)))(t)
		wantError(t, failure(s.Eval(inTrace(s.ctx(), 3), script("return {err='secret'}", keys[0]))), "SCRIPT_ERROR")
		rpc, err := s.Multiplex(inTrace(s.ctx(), 4))
		equal(t, "opening a stream", err, nil)
		for st, i := (stream{rpc, t}), 0; i < 2; i++ {
			st.send(0, getCalls(keys...)...)
			st.replies(len(keys))
		}
		equal(t, "exit code", s.Terminate(), 0) // Flushes the spans.

		equal(t, "the hops of an MGet", r.hops(t, 1, "db.system.name", "server.address", "server.port", "slotgate.keys", "slotgate.hop.reason"), []string{
			fmt.Sprintf("PIPELINE GET redis 127.0.0.1 %d 5 first", a.Port),
			fmt.Sprintf("PIPELINE GET redis 127.0.0.1 %d 2 first", b.Port),
			fmt.Sprintf("GET redis 127.0.0.1 %d 1 first", third.Port),
		})
		equal(t, "the hops of an ASK", r.hops(t, 2, "server.port", "slotgate.slot", "slotgate.attempt", "slotgate.hop.reason", "slotgate.redirect.kind", "slotgate.redirect.target"), []string{
			fmt.Sprintf("GET %d %d 1 first ASK %s", a.Port, c.Slot(migrating), b.Addr),
			fmt.Sprintf("GET %d %d 2 ask", b.Port, c.Slot(migrating)),
		})
		hops := r.hops(t, 3, "error.type")
		equal(t, "the last hop of a script", hops[len(hops)-1], "EVALSHA script_failed")
		if strings.Contains(r.Text(), "secret") {
			t.Error("a key or a script's error text is in a span")
		}

		traces := map[string]bool{}
		for _, span := range r.find(tracepb.Span_SPAN_KIND_SERVER, func(s *tracepb.Span) bool { return strings.HasSuffix(s.Name, "/Multiplex") }) {
			traces[string(span.TraceId)] = true
			equal(t, "a message's link", hex.EncodeToString(span.Links[0].TraceId), traceID(4))
		}
		equal(t, "traces for two messages", len(traces), map[string]int{"grpc": 2}[protocol])
	}
}
