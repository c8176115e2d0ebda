package service

import (
	"context"
	"errors"
	"io"
	"maps"
	"testing"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"go.opentelemetry.io/otel/sdk/trace/tracetest"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func messageOf(calls ...*cachev1.Call) *cachev1.MultiplexRequest {
	return &cachev1.MultiplexRequest{Calls: calls}
}

func pingCall(id uint64) *cachev1.Call {
	return &cachev1.Call{Id: id, Request: &cachev1.Call_Ping{Ping: new(cachev1.PingRequest)}}
}

func getOrLeaseCall(id uint64, key string) *cachev1.Call {
	request := &cachev1.GetOrLeaseRequest{Key: []byte(key), LeaseTtl: durationpb.New(time.Hour)}
	return &cachev1.Call{Id: id, Timeout: durationpb.New(time.Hour), Request: &cachev1.Call_GetOrLease{GetOrLease: request}}
}

func withFeatures(ctx context.Context, features string) context.Context {
	return metadata.AppendToOutgoingContext(ctx, featuresHeader, features)
}

// exchange sends a message, and returns the next response.
func exchange(t *testing.T, stream cachev1.CacheService_MultiplexClient, request *cachev1.MultiplexRequest) *cachev1.MultiplexResponse {
	t.Helper()
	if request != nil {
		_ = stream.Send(request) // Recv returns the cause of a failure.
	}
	response, err := stream.Recv()
	if err != nil {
		t.Fatal(err)
	}
	return response
}

func TestAPingIsAnsweredOnAFullServerAndNeedsNoRight(t *testing.T) {
	t.Parallel()
	s := newService(t, withCallers(t, map[string]string{"app": "prefixes: [a], rights: [write]"}))
	openRPC(t, s).Calls.Force(testLimits.InflightCalls)
	got := answersOf(t, multiplex(as(t, "app"), t, dial(t, s), messageOf(pingCall(1), getCall(2, "a"))), 2)
	if want := map[uint64]string{1: "ok", 2: "OVERLOADED"}; !maps.Equal(got, want) {
		t.Errorf("got %v, want %v", got, want)
	}
}

func TestCallsThatWaitForALeaseHoldUpNoOtherCall(t *testing.T) {
	t.Parallel()
	const waiters = 300 // More than a new stream lets start before it has seen a reply.
	s := newService(t)
	ctx, end := context.WithCancel(t.Context())
	defer end()
	stream := multiplex(ctx, t, dial(t, s))
	lease := exchange(t, stream, messageOf(getOrLeaseCall(1, "k"))).Replies[0].GetGetOrLease().GetLease()
	waiting := messageOf()
	for id := range uint64(waiters) {
		waiting.Calls = append(waiting.Calls, getOrLeaseCall(100+id, "k"))
	}
	waiting.Calls = append(waiting.Calls, getCall(2, "other"))
	if reply := exchange(t, stream, waiting).Replies[0]; reply.Id != 2 || reply.GetGet() == nil {
		t.Fatalf("got %v", reply)
	}

	if reply := exchange(t, stream, &cachev1.MultiplexRequest{CancelIds: []uint64{100, 99999}}).Replies[0]; reply.Id != 100 || reply.GetError() == nil {
		t.Fatalf("after a cancellation: %v", reply)
	}
	fill := &cachev1.SetRequest{Key: []byte("k"), Value: []byte("v"), Condition: &cachev1.SetRequest_IfLease{IfLease: lease}}
	_ = stream.Send(messageOf(&cachev1.Call{Id: 3, Request: &cachev1.Call_Set{Set: fill}}))
	for id, answer := range answersOf(t, stream, waiters) {
		if answer != "ok" {
			t.Errorf("call %d: %s", id, answer)
		}
	}
	end()
	awaitNothingHeld(t, s)
}

func TestCallsOfSeveralStepsHaveTheRightsSpansAndCountsOfTheirRPCs(t *testing.T) {
	t.Parallel()
	recorder := tracetest.NewSpanRecorder()
	s := newService(t, func(c *Config) {
		c.Tracer = sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder), sdktrace.WithSampler(sdktrace.ParentBased(sdktrace.NeverSample()))).Tracer("")
	}, withCallers(t, map[string]string{
		"app": "prefixes: [a], rights: [read, write, scan]", "stranger": "prefixes: [b], rights: [read, write, scan]", "reader": "prefixes: [a], rights: [read]",
	}))
	client := dial(t, s)
	for caller, want := range map[string]string{"app": "ok", "stranger": "FORBIDDEN", "reader": "FORBIDDEN"} {
		request := messageOf(
			getOrLeaseCall(1, "a"+caller),
			&cachev1.Call{Id: 2, Request: &cachev1.Call_Scan{Scan: &cachev1.ScanRequest{Prefix: []byte("a")}}},
			&cachev1.Call{Id: 3, Request: &cachev1.Call_DeletePrefix{DeletePrefix: &cachev1.DeletePrefixRequest{Prefix: []byte("a1")}}},
			&cachev1.Call{Id: 4, Request: &cachev1.Call_ReleaseLease{ReleaseLease: &cachev1.ReleaseLeaseRequest{Key: []byte("a"), Lease: make([]byte, 16)}}},
		)
		for _, call := range request.Calls {
			call.Traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-01"
		}
		for id, answer := range answersOf(t, multiplex(as(t, caller), t, client, request), 4) {
			if answer != want {
				t.Errorf("%s, call %d: got %s, want %s", caller, id, answer, want)
			}
		}
	}
	want := map[string]int{}
	for _, method := range []string{"GetOrLease", "Scan", "DeletePrefix", "ReleaseLease"} {
		want["slotgate.cache.v1.CacheService/"+method] = 3
	}
	testcluster.Eventually(t, "a span for each call", func() bool {
		spans := map[string]int{}
		for _, span := range recorder.Ended() {
			spans[span.Name()]++
		}
		return maps.Equal(spans, want)
	})
}

func TestAPackOfAnUnsampledTraceExportsNothing(t *testing.T) {
	t.Parallel()
	recorder := tracetest.NewSpanRecorder()
	stream := multiplex(t.Context(), t, dial(t, newService(t, func(c *Config) {
		c.Tracer = sdktrace.NewTracerProvider(sdktrace.WithSpanProcessor(recorder)).Tracer("") // It samples every call without a parent.
	})))
	for _, flags := range []string{"00", "01"} {
		request := packedGets("k", 1)
		request.PackedGets[0].Traceparent = "00-4bf92f3577b34da6a3ce929d0e0e4736-00f067aa0ba902b7-" + flags
		exchange(t, stream, request)
	}
	if spans := recorder.Ended(); len(spans) != 1 || !spans[0].Parent().IsSampled() {
		t.Errorf("got %d spans, want that of the sampled Get", len(spans))
	}
}

func TestOnlyAStreamThatAsksIsToldGoodbye(t *testing.T) {
	t.Parallel()
	s := newService(t)
	client := dial(t, s)
	plain := multiplex(t.Context(), t, client)
	leaving, staying := multiplex(withFeatures(t.Context(), "other, goodbye"), t, client), multiplex(withFeatures(t.Context(), "goodbye"), t, client)
	for _, stream := range []cachev1.CacheService_MultiplexClient{plain, leaving, staying} {
		exchange(t, stream, messageOf(pingCall(1)))
	}
	s.Drain()
	wantReason(t, errorOf(plain.Recv()), "DRAINING", "")
	if !exchange(t, leaving, nil).Goodbye || !exchange(t, staying, nil).Goodbye {
		t.Fatal("no goodbye")
	}

	// A call that crossed the goodbye is still served.
	_ = leaving.Send(packedGets("k", 1))
	_ = leaving.CloseSend()
	if got := answersOf(t, leaving, 1)[0]; got != "miss" {
		t.Errorf("got %s", got)
	}
	if err := errorOf(leaving.Recv()); !errors.Is(err, io.EOF) {
		t.Errorf("a half-closed stream ended with %v", err)
	}
	wantReason(t, errorOf(staying.Recv()), "DRAINING", "")
}

func TestAWaitForALeaseEndsAtGoodbye(t *testing.T) {
	t.Parallel()
	s := newService(t)
	stream := multiplex(withFeatures(t.Context(), "goodbye"), t, dial(t, s))
	exchange(t, stream, messageOf(getOrLeaseCall(1, "k")))
	_ = stream.Send(messageOf(getOrLeaseCall(2, "k")))
	testcluster.Eventually(t, "the call to wait", func() bool { return s.leases.Waiters([]byte("k")) == 1 })
	s.streams.all()[0].drain() // As at its maximum age.
	if got := answersOf(t, stream, 1)[2]; got != "DRAINING" {
		t.Errorf("got %s", got)
	}
}
