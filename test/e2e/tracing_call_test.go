package e2e

import (
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	tracepb "go.opentelemetry.io/proto/otlp/trace/v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var callAttributes = []string{
	"rpc.system.name", "rpc.status_code", "network.peer.address", "slotgate.keys", "slotgate.hits",
	"slotgate.request.bytes", "slotgate.response.bytes", "slotgate.failed_keys", "slotgate.reason", "error.type",
}

func TestACallOnAStreamIsTracedAsAUnaryCallIs(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover})
	s, r := traced(t, c, "grpc", "OTEL_TRACES_SAMPLER=parentbased_always_off")
	s.fill("k")
	c.Nodes()[0].Do("HSET", "hash", "f", "v")
	tooLong := strings.Repeat("k", 100<<10)
	keys := []string{"k", "hash", "none", tooLong}
	_, _ = s.Get(s.ctx(), getting("hash")) // Loads the script that checks for a lease.

	calls := getCalls(slices.Concat(keys, keys)...)
	longState := "vendor=" + strings.Repeat("x", 200) + strings.Repeat(",a=b", 4000)
	for i, key := range keys {
		_, _ = s.Get(metadata.AppendToOutgoingContext(inTrace(s.ctx(), 10+i), "tracestate", longState), getting(key))
		calls[i].Traceparent, calls[i].Tracestate, calls[len(keys)+i].Traceparent = sampled(20+i), longState, unsampled(30+i)
	}
	st := s.multiplex()
	st.send(0, calls...)
	st.replies(len(calls))
	for _, trace := range []int{11, 21, 31} {
		s.awaitLog(traceID(trace))
	}
	equal(t, "exit code", s.Terminate(), 0)

	spans := 0
	for i, want := range []string{
		"Get grpc OK 127.0.0.1 1 1 1 1", "Get grpc FAILED_PRECONDITION 127.0.0.1 1 4 0 WRONG_TYPE",
		"Get grpc OK 127.0.0.1 1 0 4 0", "Get grpc RESOURCE_EXHAUSTED 127.0.0.1 TOO_LARGE",
	} {
		equal(t, "the unary call", described(r.call(t, 10+i), callAttributes...), want)
		equal(t, "the call on the stream", described(r.call(t, 20+i), callAttributes...), want)
		hops := r.hops(t, 10+i, "slotgate.keys", "error.type")
		equal(t, "its hops", r.hops(t, 20+i, "slotgate.keys", "error.type"), hops)
		spans += 2 * (1 + len(hops))
	}
	equal(t, "the hop that a failure shared", r.hops(t, 20, "slotgate.keys", "error.type"), []string{"GET 1"})
	equal(t, "spans", len(r.Spans()), spans)
	equal(t, "the long tracestate is in a span", strings.Contains(r.Text(), "vendor="), false)
}

func TestTheSamplerDecidesForACallWithoutATrace(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover})
	s, r := traced(t, c, "grpc", "OTEL_PROPAGATORS=none")
	st, calls := s.multiplex(), getCalls("a", "b")
	calls[0].Traceparent = sampled(1)
	st.send(0, calls...)
	st.replies(len(calls))
	st.sendPacked(&cachev1.PackedGets{FirstId: 10, Keys: raw("c", "d", "e")})
	st.packedAnswers(3)
	equal(t, "exit code", s.Terminate(), 0)

	traces := map[string]bool{}
	for _, span := range r.find(tracepb.Span_SPAN_KIND_SERVER, func(s *tracepb.Span) bool { return len(s.ParentSpanId) == 0 }) {
		traces[string(span.TraceId)] = true
		equal(t, "a call", described(span, "slotgate.misses"), "Get 1")
	}
	equal(t, "traces", len(traces), 5)
	equal(t, "spans", len(r.Spans()), 10)
}

func TestASpanShowsFailedKeysAndNearCacheHits(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	s, r := traced(t, c, "grpc", "SLOTGATE_NEAR_CACHE=16MiB")
	frozen := c.Primaries()[0]
	lost, healthy := c.KeyOn(frozen, "k"), c.KeyOn(c.Primaries()[1], "k")
	s.fill(healthy)
	s.cached(healthy, healthy)
	must(s.Get(inTrace(s.ctx(), 1), &cachev1.GetRequest{Key: []byte(healthy), Consistency: eventual}))(t)

	// The first call ends while the hop that it shares goes on.
	frozen.Freeze()
	st, calls := s.multiplex(), getCalls(lost, lost)
	calls[0].Traceparent, calls[0].Timeout = sampled(3), durationpb.New(time.Second)
	calls[1].Traceparent, calls[1].Timeout = sampled(4), durationpb.New(longDeadline)
	st.send(0, calls...)
	s.partialGet(inTrace(withDefaultTimeout(t), 2), lost, healthy)
	st.replies(1)
	frozen.Thaw()
	st.replies(1)
	equal(t, "exit code", s.Terminate(), 0)

	equal(t, "a hit", described(r.call(t, 1), "slotgate.near_cache.hits"), "Get 1")
	equal(t, "a partial MGet", described(r.call(t, 2), "rpc.status_code", "slotgate.failed_keys", "slotgate.reason", "error.type"), "MGet OK 1 NODE_UNREACHABLE UNAVAILABLE")
	equal(t, "a call that gave up", r.hops(t, 3, "slotgate.hop.abandoned", "error.type"), []string{"GET slotgate.hop.abandoned unreachable"})
	hops := r.hops(t, 4, "slotgate.hop.abandoned", "error.type")
	equal(t, "a call that waited", hops[len(hops)-1], "GET")
}

func TestLatenciesCarryExemplars(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover})
	s, _ := traced(t, c, "grpc")
	must(s.Get(inTrace(s.ctx(), 7), getting("k")))(t)
	request := must(http.NewRequest(http.MethodGet, "http://"+s.AdminAddr+"/metrics", nil))(t)
	request.Header.Set("Accept", "application/openmetrics-text")
	response, err := http.DefaultClient.Do(request)
	equal(t, "scraping", err, nil)
	defer response.Body.Close()
	page, _ := io.ReadAll(response.Body)
	for _, histogram := range []string{"slotgate_call_duration_seconds", "slotgate_hop_duration_seconds"} {
		hasExemplar := slices.ContainsFunc(strings.Split(string(page), "\n"), func(line string) bool {
			return strings.HasPrefix(line, histogram) && strings.Contains(line, fmt.Sprintf("trace_id=%q", traceID(7)))
		})
		equal(t, histogram+" has the exemplar", hasExemplar, true)
	}
}

func TestAFailureIsLoggedWithItsCallersTraceWhileTracingIsOff(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	wantError(t, failure(s.Eval(metadata.AppendToOutgoingContext(s.ctx(), "traceparent", unsampled(9)), script("error()"))), "SCRIPT_ERROR")
	s.awaitLog(traceID(9))
}
