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

// call returns the one server span of a trace.
func (r receiver) call(t *testing.T, trace int) *tracepb.Span {
	t.Helper()
	servers := r.find(tracepb.Span_SPAN_KIND_SERVER, func(s *tracepb.Span) bool { return hex.EncodeToString(s.TraceId) == traceID(trace) })
	if len(servers) != 1 || hex.EncodeToString(servers[0].ParentSpanId) != callerSpan {
		t.Fatalf("the server spans of trace %d are %v", trace, servers)
	}
	return servers[0]
}

// described returns a span's name, and the values of those of the named attributes that it has.
func described(span *tracepb.Span, names ...string) string {
	values := []string{strings.TrimPrefix(span.Name, cachev1.CacheService_ServiceDesc.ServiceName+"/")}
	for _, name := range names {
		for _, a := range span.Attributes {
			switch {
			case a.Key != name:
			case a.Value.GetStringValue() != "":
				values = append(values, a.Value.GetStringValue())
			case a.Value.GetBoolValue() || a.Value.GetDoubleValue() > 0:
				values = append(values, name)
			default:
				values = append(values, fmt.Sprint(a.Value.GetIntValue()))
			}
		}
	}
	return strings.Join(values, " ")
}

// hops returns the named attributes of each hop under the server span of a trace.
func (r receiver) hops(t *testing.T, trace int, names ...string) (hops []string) {
	t.Helper()
	call := r.call(t, trace)
	for _, span := range r.find(tracepb.Span_SPAN_KIND_CLIENT, func(s *tracepb.Span) bool { return slices.Equal(s.ParentSpanId, call.SpanId) }) {
		hops = append(hops, described(span, names...))
	}
	return hops
}

const callerSpan = "00f067aa0ba902b7"

func traceID(n int) string { return fmt.Sprintf("%032x", n) }

func inTrace(ctx context.Context, n int) context.Context {
	return metadata.AppendToOutgoingContext(ctx, "traceparent", sampled(n))
}

func sampled(n int) string   { return "00-" + traceID(n) + "-" + callerSpan + "-01" }
func unsampled(n int) string { return "00-" + traceID(n) + "-" + callerSpan + "-00" }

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
		equal(t, "the last hop of a script", strings.Replace(hops[len(hops)-1], "EVALSHA", "EVAL", 1), "EVAL script_failed")
		if strings.Contains(r.Text(), "secret") {
			t.Error("a key or a script's error text is in a span")
		}
	}
}

func TestEachHopAfterTheFirstNamesItsCause(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{NodeTimeout: noFailover})
	a, b, third := c.Primaries()[0], c.Primaries()[1], c.Primaries()[2]
	s, r := traced(t, c, "grpc")
	tags := c.KeysOn(a, "tag", 4)
	halves := numbered("{"+tags[0]+"}", 4)
	s.fill(halves...)
	c.BeginMigration(c.Slot(tags[0]), b).Move(halves[0])
	c.BeginMigration(c.Slot(tags[1]), b)
	c.BeginMigration(c.Slot(tags[2]), third)
	const source = "return 1"
	must(s.MGet(inTrace(s.ctx(), 1), &cachev1.MGetRequest{Keys: raw(halves...)}))(t)
	must(s.MGet(inTrace(s.ctx(), 2), &cachev1.MGetRequest{Keys: raw(tags[1:3]...)}))(t)
	must(s.Eval(inTrace(s.ctx(), 3), script(source, tags[3])))(t)
	must(s.Execute(inTrace(s.ctx(), 4), pipeline(slices.Repeat([]string{"INCR " + tags[3]}, 9)...)))(t)
	equal(t, "exit code", s.Terminate(), 0)

	causes := []string{"slotgate.hop.reason", "slotgate.hop.cause", "db.response.status_code"}
	equal(t, "a half-migrated slot", r.hops(t, 1, causes...), []string{"MGET first TRYAGAIN", "PIPELINE GET retry TRYAGAIN ASK", "GET ask ASK"})
	equal(t, "a hop with two targets", r.hops(t, 2, "slotgate.redirect.target")[0], "PIPELINE GET "+b.Addr+","+third.Addr)
	digest := a.Do("SCRIPT", "LOAD", source).Text()
	equal(t, "a script", r.hops(t, 3, append(causes, "db.stored_procedure.name", "slotgate.node.role", "network.peer.port")...), []string{
		fmt.Sprint("EVALSHA first NOSCRIPT ", digest, " primary ", a.Port), fmt.Sprint("EVAL retry NOSCRIPT ", digest, " primary ", a.Port),
	})
	hops := r.hops(t, 4, causes...)
	equal(t, "commands on one key", hops[len(hops)-2:], []string{"MULTI first", "INCR rest order"})
}

func TestAHedgedReadIsNotAbandoned(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, NodeTimeout: noFailover})
	primary, replica := c.Primaries()[0], c.Replica(c.Primaries()[0])
	s, r := traced(t, c, "grpc")
	s.fill("k")
	testcluster.Eventually(t, "the replica to answer", func() bool { return s.read("k", eventual) == "k" && replica.Calls("get") > 0 })
	// The server may prefer either node, so each is held in turn.
	nodes, roles, trace := []*testcluster.Node{primary, replica}, []string{"primary", "replica"}, 0
	testcluster.Eventually(t, "a hedge", func() bool {
		trace++
		held := nodes[trace%2]
		hedges := s.Metric("slotgate_hedges_total", "node="+held.Addr)
		held.Proxy.Hold(true)
		_, err := s.Get(inTrace(withDefaultTimeout(t), trace), &cachev1.GetRequest{Key: []byte("k"), Consistency: eventual})
		held.Proxy.Hold(false)
		return err == nil && s.Metric("slotgate_hedges_total", "node="+held.Addr) > hedges
	})
	equal(t, "exit code", s.Terminate(), 0)
	hops := r.hops(t, trace, "slotgate.node.role", "slotgate.hop.cause", "slotgate.hop.superseded", "slotgate.hop.abandoned")
	equal(t, "hops", hops[:2], []string{"GET " + roles[trace%2] + " slotgate.hop.superseded", "GET " + roles[1-trace%2] + " late"})
}
