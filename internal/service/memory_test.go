package service

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"io"
	"log/slog"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/lease"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const smallBudget = 8 << 20

func withSmallBudget(c *Config) {
	c.Limits.InflightBytes, c.Limits.ValueSize, c.Limits.RequestSize, c.Limits.StallTimeout = smallBudget, 10<<20, 10<<20, time.Hour
}

func withShortStalls(c *Config) { c.Limits.StallTimeout = 500 * time.Millisecond }

func setCall(size int) *cachev1.MultiplexRequest {
	set := &cachev1.Call_Set{Set: &cachev1.SetRequest{Key: []byte("k"), Value: make([]byte, size)}}
	return &cachev1.MultiplexRequest{Calls: []*cachev1.Call{{Request: set}}}
}

func TestARequestThatCanNeverFitIsTooLargeOnEveryPath(t *testing.T) {
	if testing.Short() {
		t.Skip("it moves many megabytes")
	}
	t.Parallel()
	s := newService(t, withSmallBudget)
	client, ctx := dial(t, s), t.Context()
	for size, flag := range map[int]string{smallBudget * 15 / 16: "--max-inflight-bytes", 11 << 20: "--max-request-size"} {
		for _, options := range [][]grpc.CallOption{nil, {grpc.UseCompressor(gzip.Name)}} {
			wantReason(t, errorOf(client.Set(ctx, setCall(size).Calls[0].GetSet(), options...)), "TOO_LARGE", flag)
			stream, err := client.Multiplex(ctx, options...)
			if err != nil {
				t.Fatal(err)
			}
			_, _ = stream.Send(packedGets("none", 1)), stream.Send(setCall(size))
			answersOf(t, stream, 1) // What started before is still answered.
			wantReason(t, errorOf(stream.Recv()), "TOO_LARGE", flag)
		}
	}
	store(ctx, t, client, "fits", smallBudget*13/16)
	wantReason(t, errorOf(client.MGet(ctx, &cachev1.MGetRequest{Keys: byteKeys("fits", "fits")})), "TOO_LARGE", "--max-inflight-bytes")
	words := &cachev1.ExecuteRequest{Commands: []*cachev1.Command{{Words: make([][]byte, 1<<20)}}}
	wantReason(t, errorOf(client.Execute(ctx, words)), "TOO_LARGE", "--max-batch-keys")
	// Each element is 64 bytes as it is read, and 128 more as a Value.
	list := &cachev1.EvalRequest{Script: "local t = {} for i = 1, 60000 do t[i] = i end return t"}
	wantReason(t, errorOf(client.Eval(ctx, list)), "TOO_LARGE", "--max-inflight-bytes")
	// The reply and its Values would each fit alone. It is a read, which could be OVERLOADED.
	list.Script, list.ReadOnly = "local t = {} for i = 1, 45000 do t[i] = i end return t", true
	wantReason(t, errorOf(client.Eval(ctx, list)), "TOO_LARGE", "--max-inflight-bytes")
	// The message fits, and leaves no room for its call.
	stream := multiplex(ctx, t, client, setCall(smallBudget/2-100))
	if got := answersOf(t, stream, 1)[0]; got != "TOO_LARGE" || stream.CloseSend() != nil {
		t.Errorf("got %s", got)
	}
	awaitNothingHeld(t, s)
}

func TestConflictingLimitsAreNamedAtStart(t *testing.T) {
	var log bytes.Buffer
	config := Config{Limits: testLimits, Log: slog.New(slog.NewTextHandler(&log, nil))}
	if New(config); log.Len() > 0 {
		t.Errorf("limits that agree gave %s", &log)
	}
	config.Limits.InflightBytes = 16 << 20
	if New(config); !strings.Contains(log.String(), "WARN") || !strings.Contains(log.String(), "that --max-request-size, --max-response-size allow") {
		t.Errorf("got %s", &log)
	}
	log.Reset()
	config.Limits.InflightBytes = 24 << 20
	if New(config); strings.Count(log.String(), "WARN") != 1 || !strings.Contains(log.String(), "--max-response-size allow, which will fail with TOO_LARGE on Multiplex") {
		t.Errorf("limits that conflict only on Multiplex gave %s", &log)
	}
}

func TestAuthenticationComesBeforeTheRequestIsRead(t *testing.T) {
	t.Parallel()
	conn := serve(t, newService(t, withSmallBudget, withCallers(t, map[string]string{"app": "prefixes: [k], rights: [write]"})))()
	stream, err := conn.NewStream(t.Context(), new(grpc.StreamDesc), cachev1.CacheService_Set_FullMethodName, grpc.UseCompressor(gzip.Name))
	if err != nil {
		t.Fatal(err)
	}
	wantReason(t, stream.RecvMsg(new(cachev1.SetResponse)), "UNAUTHENTICATED", "") // Nothing has been sent.
}

func TestLargeMessagesOnStreamsAreServedInTurn(t *testing.T) {
	if testing.Short() {
		t.Skip("it moves many megabytes")
	}
	t.Parallel()
	s := newService(t, withSmallBudget)
	client := dial(t, s)
	var streams sync.WaitGroup
	for range 8 {
		streams.Go(func() {
			stream := multiplex(t.Context(), t, client, setCall(3<<20))
			if got := answersOf(t, stream, 1)[0]; got != "ok" || stream.CloseSend() != nil {
				t.Errorf("got %s", got)
			}
		})
	}
	streams.Wait()
	awaitNothingHeld(t, s)
}

func TestGzipMessagesThatWaitDoNotBlockEachOther(t *testing.T) {
	if testing.Short() {
		t.Skip("it moves many megabytes")
	}
	t.Parallel()
	const streams, size, compressedSize, taken = 12, 3 << 20, 450 << 10, smallBudget / 2
	s := newService(t, withSmallBudget)
	request := setCall(size)
	_, _ = rand.Read(request.Calls[0].GetSet().Value[:compressedSize])
	connect := serve(t, s)
	s.admission.Bytes().Force(taken) // It leaves room to read messages, and none to inflate one.
	var all []cachev1.CacheService_MultiplexClient
	for range streams {
		stream, err := cachev1.NewCacheServiceClient(connect()).Multiplex(t.Context(), grpc.UseCompressor(gzip.Name))
		if err != nil {
			t.Fatal(err)
		}
		_ = stream.Send(request) // Recv returns the cause of a failure.
		all = append(all, stream)
	}
	testcluster.Eventually(t, "all streams to wait", func() bool { return s.admission.RPCOverhead() > streams*admission.StreamWindow })
	if held := heldBytes(s) - taken; held > smallBudget/4 {
		t.Errorf("the waiting streams hold %d bytes", held)
	}
	s.admission.Bytes().Release(taken)
	for _, stream := range all {
		if got := answersOf(t, stream, 1)[0]; got != "ok" || stream.CloseSend() != nil {
			t.Errorf("got %s", got)
		}
	}
	awaitNothingHeld(t, s)
}

func TestClientsThatDoNotReadLeaveRoomForOthers(t *testing.T) {
	t.Parallel()
	const size = 100 << 10
	get := &cachev1.GetRequest{Key: []byte("k")}
	unreadCalls := func(ctx context.Context, t *testing.T, conn *grpc.ClientConn, n int) {
		for range n {
			_, _ = callUnread(ctx, t, conn, cachev1.CacheService_Get_FullMethodName, get).Header() // It waits for the response.
		}
	}
	for name, tc := range map[string]struct {
		// hold tries to hold several times the budget. It returns a connection and a caller that must still be served.
		hold func(context.Context, *testing.T, func() *grpc.ClientConn) (*grpc.ClientConn, string)
	}{
		"streams, beside a call on their connection": {func(ctx context.Context, t *testing.T, connect func() *grpc.ClientConn) (*grpc.ClientConn, string) {
			conn := connect()
			for range 8 {
				multiplex(ctx, t, cachev1.NewCacheServiceClient(conn), packedGets("k", 100))
			}
			return conn, "slow"
		}},
		"a connection, beside another of its caller": {func(ctx context.Context, t *testing.T, connect func() *grpc.ClientConn) (*grpc.ClientConn, string) {
			unreadCalls(ctx, t, connect(), 200)
			return connect(), "slow"
		}},
		"a caller's connections, beside another caller": {func(ctx context.Context, t *testing.T, connect func() *grpc.ClientConn) (*grpc.ClientConn, string) {
			for range 100 {
				unreadCalls(ctx, t, connect(), 2)
			}
			return connect(), "other"
		}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			const rules = "prefixes: [k], rights: [read, write]"
			s := newService(t, withSmallBudget, withCallers(t, map[string]string{"slow": rules, "other": rules}))
			connect := serve(t, s)
			ctx, cancel := context.WithCancel(as(t, "slow"))
			defer cancel()
			store(ctx, t, cachev1.NewCacheServiceClient(connect()), "k", size)
			conn, caller := tc.hold(ctx, t, connect)
			testcluster.Eventually(t, "unread replies to be counted", func() bool {
				calls, bytes := s.Inflight()
				return calls == 0 && bytes > smallBudget/2
			})
			if heldBytes(s) > smallBudget {
				t.Errorf("%d bytes are held", heldBytes(s))
			}
			client := cachev1.NewCacheServiceClient(conn)
			store(as(t, caller), t, client, "k2", 8<<10)
			if _, err := client.Get(as(t, caller), &cachev1.GetRequest{Key: []byte("k2")}); err != nil {
				t.Error(err)
			}
			cancel()
			awaitNothingHeld(t, s)
		})
	}
}

func TestAClientThatStopsReadingIsCutOffAndNotToldDraining(t *testing.T) {
	t.Parallel()
	s := newService(t, withShortStalls)
	conn, ctx := serve(t, s)(), t.Context()
	client := cachev1.NewCacheServiceClient(conn)
	store(ctx, t, client, "k", 200<<10)
	unary := callUnread(ctx, t, conn, cachev1.CacheService_Get_FullMethodName, &cachev1.GetRequest{Key: []byte("k")})
	stream := multiplex(ctx, t, client, packedGets("k", 10))
	testcluster.Eventually(t, "all calls to run", func() bool { return s.Stats.Hits.Load() == 11 })
	s.Drain()
	awaitNothingHeld(t, s)
	for _, err := range []error{unary.RecvMsg(new(cachev1.GetResponse)), errorOf(stream.Recv())} {
		if status.Code(err) != codes.Internal {
			t.Errorf("got %v", err)
		}
	}
	store(ctx, t, client, "k", 1)
}

func TestAnIdleStreamAndASlowReaderAreNotCutOff(t *testing.T) {
	t.Parallel()
	const stall, replies = time.Second, 40
	client := dial(t, newService(t, func(c *Config) { c.Limits.StallTimeout = stall }))
	store(t.Context(), t, client, "k", 600<<10)
	idle, slow := multiplex(t.Context(), t, client), multiplex(t.Context(), t, client, packedGets("k", replies))
	for range replies {
		time.Sleep(stall * 3 / 2 / replies)
		answersOf(t, slow, 1)
	}
	if err := errors.Join(idle.Send(packedGets("none", 1)), errorOf(idle.Recv()), idle.CloseSend()); err != nil || !errors.Is(errorOf(idle.Recv()), io.EOF) {
		t.Errorf("the idle stream failed: %v", err)
	}
}

func TestWaitersForOneLargeValueAllGetItInTurn(t *testing.T) {
	if testing.Short() {
		t.Skip("its waiters poll alone if the machine stalls")
	}
	t.Parallel()
	const waiters, size = 100, 512 << 10
	s := newService(t, withSmallBudget)
	client, request := dial(t, s), &cachev1.GetOrLeaseRequest{Key: []byte("k")}
	// The test polls, so that no waiter finds the value by itself.
	polling, allWaiting := make(chan struct{}, 1), false
	go s.leases.Wait(t.Context(), &lease.Waiter{ //nolint:errcheck // The waiters' results show that it succeeded.
		Keys: []lease.Key{{Name: request.Key}}, Deadline: time.Now().Add(time.Hour),
		Poll: func(keys []*lease.Key) {
			if allWaiting {
				keys[0].State, keys[0].Value = lease.Found, make([]byte, size)
				return
			}
			select {
			case polling <- struct{}{}:
			default:
			}
			allWaiting = s.leases.Waiters(request.Key) == 1+waiters
			keys[0].State, keys[0].Holder = lease.Pending, 1
		},
	})
	<-polling
	var callers sync.WaitGroup
	for range waiters {
		callers.Go(func() {
			if response, err := client.GetOrLease(t.Context(), request); len(response.GetValue()) != size || heldBytes(s) > smallBudget {
				t.Errorf("got %v, with %d bytes held", err, heldBytes(s))
			}
		})
	}
	callers.Wait()
	awaitNothingHeld(t, s)
}

func TestConversionWithoutRoom(t *testing.T) {
	t.Parallel()
	s := newService(t, withSmallBudget)
	rpc := openRPC(t, s)
	s.admission.Bytes().Force(smallBudget)
	long := resp.Value{Kind: resp.List, Elems: make([]resp.Value, 100)}
	for kind, want := range map[routing.Kind]cachev1.Reason{
		routing.PrimaryRead: cachev1.Reason_REASON_OVERLOADED, routing.AtMostOnceWrite: cachev1.Reason_REASON_TOO_LARGE,
	} {
		r := s.newRequest(rpc, timeLimit{start: time.Now()})
		r.Commands = []routing.Command{{Kind: kind}}
		if value := r.value(&long); value != nil || classify(r.outcome(nil)).reason != want {
			t.Errorf("got %v, want %v", r.outcome(nil), want)
		}
		failure := &routing.Error{Cause: routing.WrongType, Err: errors.New(strings.Repeat("x", maxMessage))}
		if item := r.errorItem(failure); item.Reason != cachev1.Reason_REASON_WRONG_TYPE || len(item.Message) > 50 {
			t.Errorf("got an error item of %d bytes, with %v", len(item.Message), item.Reason)
		}
		r.Release()
	}
}
