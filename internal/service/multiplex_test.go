package service

import (
	"cmp"
	"fmt"
	"io"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"go.opentelemetry.io/otel/trace"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func byteKeys(keys ...string) (list [][]byte) {
	for _, key := range keys {
		list = append(list, []byte(key))
	}
	return list
}

func getCall(id uint64, key string) *cachev1.Call {
	return &cachev1.Call{Id: id, Request: &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: []byte(key)}}}
}

func TestEveryRequestFieldOfCallHasARow(t *testing.T) {
	fields := new(cachev1.Call).ProtoReflect().Descriptor().Oneofs().ByName("request").Fields()
	for i := range fields.Len() {
		if number := fields.Get(i).Number(); number != pingField && rowOfField[number].rpc == nil {
			t.Errorf("Call.%s has no row", fields.Get(i).Name())
		}
	}
}

func TestFeaturesArriveBeforeAnythingIsSent(t *testing.T) {
	t.Parallel()
	header, err := multiplex(t.Context(), t, dial(t, newService(t))).Header()
	if got := header.Get("slotgate-features"); err != nil || !slices.Equal(got, []string{"packed-gets,call-traces,execute,all-calls,cancel,goodbye,batch-leases,increment-if-present"}) {
		t.Errorf("got %q, %v", got, err)
	}
}

func TestEachPackedKeyIsACallOfItsOwn(t *testing.T) {
	t.Parallel()
	s := newService(t, withCallers(t, map[string]string{
		"app":     "prefixes: [a], rights: [read, write, commands]",
		"writer":  "prefixes: [a], rights: [write]",
		"limited": "prefixes: [a], rights: [read], keys-per-second: 3",
	}))
	client, ctx := dial(t, s), as(t, "app")
	if _, err := client.Execute(ctx, &cachev1.ExecuteRequest{Commands: []*cachev1.Command{
		{Words: byteKeys("SET", "a1", "one")}, {Words: byteKeys("SET", "aempty", "")}, {Words: byteKeys("LPUSH", "alist", "x")},
	}}); err != nil {
		t.Fatal(err)
	}
	request := &cachev1.MultiplexRequest{Calls: []*cachev1.Call{getCall(1, "a1")}, PackedGets: []*cachev1.PackedGets{
		{FirstId: 10, Keys: byteKeys("a1", "anone", "aempty", "alist", "b", strings.Repeat("a", 2000), "a1")},
		{FirstId: 20},
		{FirstId: 30, Keys: byteKeys("a1"), Consistency: 99},
		{FirstId: 40, Keys: byteKeys("a1"), Timeout: durationpb.New(-1)},
		{FirstId: 1 << 63, Keys: byteKeys("a1"), Consistency: cachev1.Consistency_CONSISTENCY_EVENTUAL, Timeout: durationpb.New(time.Minute)},
	}}
	want := map[uint64]string{
		1: "ok", 10: "one", 11: "miss", 12: "", 13: "WRONG_TYPE", 14: "FORBIDDEN", 15: "TOO_LARGE", 16: "one",
		30: "BAD_REQUEST", 40: "BAD_REQUEST", 1 << 63: "one",
	}
	if got := answersOf(t, multiplex(ctx, t, client, request), len(want)); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
	if gets, hits, misses := s.Stats.Latency[getMethod].Snapshot().Count, s.Stats.Hits.Load(), s.Stats.Misses.Load(); gets != 11 || hits != 5 || misses != 1 {
		t.Errorf("counted %d Gets, %d hits and %d misses", gets, hits, misses)
	}
	if got := answersOf(t, multiplex(as(t, "writer"), t, client, packedGets("a1", 1)), 1); got[0] != "FORBIDDEN" {
		t.Errorf("without the right to read: %v", got)
	}
	if got := answersOf(t, multiplex(as(t, "limited"), t, client, packedGets("a1", 10)), 10); got[2] != "one" || got[9] != "OVERLOADED" {
		t.Errorf("with a quota of 3 keys: %v", got)
	}
}

func TestPackedGetsKeepTheirIDsWhenAMessageIsSplit(t *testing.T) {
	t.Parallel()
	client := dial(t, newService(t, func(c *Config) { c.Limits.InflightCalls = 14 }))
	request, want := new(cachev1.MultiplexRequest), map[uint64]string{}
	for size := range 12 {
		pack := &cachev1.PackedGets{FirstId: uint64(100 * size)}
		for i := range size {
			key := fmt.Sprint("k", i)
			store(t.Context(), t, client, key, i)
			pack.Keys, want[pack.FirstId+uint64(i)] = append(pack.Keys, []byte(key)), string(make([]byte, i))
		}
		request.PackedGets, request.Calls = append(request.PackedGets, pack), append(request.Calls, getCall(pack.FirstId+99, "k"))
		want[pack.FirstId+99] = "ok"
	}
	if got := answersOf(t, multiplex(t.Context(), t, client, request), len(want)); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestAWriteDoesNotStartAfterItsTimeHasRunOutInTheStream(t *testing.T) {
	t.Parallel()
	const timeout, reads = 20 * time.Millisecond, 200
	s := newService(t, func(c *Config) { c.Limits.InflightCalls = 4 })
	client := dial(t, s)
	store(t.Context(), t, client, "big", 100<<10)
	request := new(cachev1.MultiplexRequest)
	for id := range uint64(reads) {
		request.Calls = append(request.Calls, getCall(id, "big"))
	}
	write := &cachev1.Call_Set{Set: &cachev1.SetRequest{Key: []byte("late")}}
	request.Calls = append(request.Calls, &cachev1.Call{Id: reads, Timeout: durationpb.New(timeout), Request: write})
	stream := multiplex(t.Context(), t, client, request)
	testcluster.Eventually(t, "replies to pile up", func() bool { return heldBytes(s) >= maxUnsent })
	time.Sleep(timeout)
	if got := answersOf(t, stream, reads+1)[reads]; got != errNotStarted.message {
		t.Errorf("got %q", got)
	}
	if response, err := client.Get(t.Context(), &cachev1.GetRequest{Key: []byte("late")}); err != nil || response.Found {
		t.Errorf("the write ran, or: %v", err)
	}
}

func TestTheDefaultTimeoutDoesNotCountTheWaitInTheStream(t *testing.T) {
	t.Parallel()
	s := newService(t)
	request := packedGets("k", 1)
	request.Calls = []*cachev1.Call{getCall(1, "k"), getCall(2, "k")}
	request.Calls[1].Timeout = durationpb.New(testLimits.DefaultTimeout)
	data, _ := request.MarshalVT()
	st := s.newStream(openRPC(t, s))
	st.rpc.Bytes.Force(int64(len(data)))
	st.flow.close(cmp.Or(st.startCalls(newInbound(data, time.Now().Add(-time.Hour), st.rpc)), io.EOF))
	for replies, _ := st.flow.nextReplies(); replies != nil; replies, _ = st.flow.nextReplies() {
		mem.BufferSlice(replies).Free()
	}
	if misses := s.Stats.Misses.Load(); misses != 2 {
		t.Errorf("%d Gets ran, want the 2 without a timeout of their own", misses)
	}
}

func TestNoScriptIsCachedForACallThatIsForbiddenOrRefused(t *testing.T) {
	t.Parallel()
	s := newService(t, withCallers(t, map[string]string{"reader": "prefixes: [a], rights: [read]", "app": "prefixes: [a], rights: [arbitrary-scripts]"}))
	client, eval := dial(t, s), &cachev1.EvalRequest{Script: "return 1"}
	wantReason(t, errorOf(client.Eval(as(t, "reader"), eval)), "FORBIDDEN", "")

	openRPC(t, s).Calls.Force(testLimits.InflightCalls)
	request := &cachev1.MultiplexRequest{Calls: []*cachev1.Call{{Id: 7, Request: &cachev1.Call_Eval{Eval: eval}}}}
	if got := answersOf(t, multiplex(as(t, "app"), t, client, request), 1); got[7] != "OVERLOADED" {
		t.Errorf("on a full server: %v", got)
	}
	if _, cached := s.scripts.bySource.GetIfPresent(eval.Script); cached {
		t.Error("the script was cached")
	}
}

func TestASampledCallHasItsOwnSpanWithItsHopsUnderIt(t *testing.T) {
	t.Parallel()
	recorder := tracetest.NewSpanRecorder()
	tracer := sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder), sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.NeverSample()))).Tracer("")
	client := dial(t, newService(t, func(c *Config) {
		c.Tracer, c.Router = tracer, routing.New(routing.Config{Cluster: c.Router.Cluster(), Tracer: tracer})
	}))
	const parent = "00f067aa0ba902b7"
	request := new(cachev1.MultiplexRequest)
	for i, tc := range []struct{ key, rest string }{
		{"k", parent + "-01"}, {strings.Repeat("k", 2000), parent + "-01"}, {"k", parent + "-00"}, {"k", "not-a-span-id-xx-01"}, {"k", ""},
	} {
		call := getCall(uint64(i), tc.key)
		call.Traceparent, call.Tracestate = fmt.Sprintf("00-%032x-%s", i+1, tc.rest), "vendor=x"
		request.Calls = append(request.Calls, call)
	}
	want := map[uint64]string{0: "ok", 1: "TOO_LARGE", 2: "ok", 3: "ok", 4: "ok"}
	if got := answersOf(t, multiplex(t.Context(), t, client, request), len(want)); !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}

	testcluster.Eventually(t, "the spans to end", func() bool { return len(recorder.Ended()) >= 3 })
	names := map[trace.SpanID]string{}
	for _, span := range recorder.Started() {
		names[span.SpanContext().SpanID()] = span.Name()
	}
	var got []string
	for _, span := range recorder.Started() {
		under, ours := names[span.Parent().SpanID()]
		if !ours {
			under = span.Parent().SpanID().String()
		}
		got = append(got, fmt.Sprint(span.SpanContext().TraceID()[15], " ", span.Name(), " under ", under, " ", span.SpanContext().TraceState()))
	}
	const get = "slotgate.cache.v1.CacheService/Get"
	if slices.Sort(got); !slices.Equal(got, []string{
		"1 GET under " + get + " vendor=x", "1 " + get + " under " + parent + " vendor=x", "2 " + get + " under " + parent + " vendor=x",
	}) {
		t.Errorf("got the spans %q", got)
	}
}
