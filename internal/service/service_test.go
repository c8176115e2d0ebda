package service

import (
	"context"
	"fmt"
	"log/slog"
	"net"
	"testing"
	"time"

	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/stats"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var testLimits = Limits{
	KeySize: 1 << 10, ValueSize: 1 << 20, ScriptSize: 1 << 10, BatchKeys: 10_000, RequestSize: 1 << 24, ResponseSize: 1 << 24,
	InflightCalls: 1 << 15, InflightBytes: 1 << 28, DefaultTimeout: 20 * time.Second,
}

// newService returns a Service in front of a real node.
func newService(t testing.TB, changes ...func(*Config)) *Service {
	return newServiceFor(t, testcluster.Standalone(t, testcluster.Options{}), changes...)
}

func newServiceFor(t testing.TB, node *testcluster.Node, changes ...func(*Config)) *Service {
	return newServiceOn(t, nil, node, changes...)
}

// newServiceOn reaches node through network, or directly if that is nil.
func newServiceOn(t testing.TB, network cluster.Network, node *testcluster.Node, changes ...func(*Config)) *Service {
	seeds, err := discovery.ParseSeeds(node.Addr)
	if err != nil {
		t.Fatal(err)
	}
	log := slog.New(slog.DiscardHandler)
	c := discovery.Open(discovery.Config{
		Seeds: seeds.Addrs, RefreshInterval: time.Hour,
		Config: cluster.Config{
			Dialer: &cluster.Dialer{Timeout: 10 * time.Second, Network: network}, Log: log,
			Connections: 1, MaxQueueBytes: 1 << 26, MaxCallsPerUnhealthyNode: 1 << 12,
		},
	})
	t.Cleanup(c.Close)
	<-c.Ready()
	config := Config{Router: routing.New(routing.Config{Cluster: c}), Limits: testLimits, Heat: new(stats.HotKeys), Log: log}
	for _, change := range changes {
		change(&config)
	}
	return New(config)
}

// serve serves s and other services, and returns a function that connects to them.
func serve(t testing.TB, s *Service, others ...func(*Server)) func() *grpc.ClientConn {
	server := s.NewServer()
	for _, register := range others {
		register(server)
	}
	return listen(t, server)
}

// listen is serve for a server with options of its own.
func listen(t testing.TB, server *Server) func() *grpc.ClientConn {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(server.Stop)
	return func() *grpc.ClientConn {
		// Static windows make a client that does not read hold little.
		conn, err := grpc.NewClient(listener.Addr().String(), grpc.WithTransportCredentials(insecure.NewCredentials()),
			grpc.WithStaticStreamWindowSize(64<<10), grpc.WithStaticConnWindowSize(1<<20),
			grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(1<<30)))
		if err != nil {
			t.Fatal(err)
		}
		t.Cleanup(func() { conn.Close() })
		return conn
	}
}

func dial(t testing.TB, s *Service) cachev1.CacheServiceClient {
	return cachev1.NewCacheServiceClient(serve(t, s)())
}

func TestTheTablesCoverTheContract(t *testing.T) {
	for number, name := range cachev1.Reason_name {
		if number != 0 && (int(number) >= len(codeOf) || codeOf[number] == codes.OK) {
			t.Errorf("%s has no code", name)
		}
	}
	methods := cachev1.File_slotgate_cache_v1_cache_proto.Services().Get(0).Methods()
	for i := range methods.Len() {
		if _, ok := methodNamed[fmt.Sprintf("/%s/%s", methods.Get(i).Parent().FullName(), methods.Get(i).Name())]; !ok {
			t.Errorf("%s is not observed", methods.Get(i).Name())
		}
	}
	if len(Methods()) > maxMethods {
		t.Errorf("maxMethods is %d, and the service has %d", maxMethods, len(Methods()))
	}
}

func TestAWriteThatMayHaveRunIsNeverUnavailable(t *testing.T) {
	for cause := range reasonOf {
		if got := classify(&routing.Error{Cause: cause, MaybeRan: true, Err: net.ErrClosed}); got.reason != cachev1.Reason_REASON_OUTCOME_UNKNOWN {
			t.Errorf("%v: got %v", cause, got.reason)
		}
	}
}

func TestTheServerGivesUpAheadOfTheCaller(t *testing.T) {
	s, now := &Service{config: Config{Limits: testLimits}}, time.Now()
	for name, tc := range map[string]struct{ rpc, call, want time.Duration }{
		"by a tenth":                {100 * time.Millisecond, 0, 90 * time.Millisecond},
		"by at most 50 ms":          {time.Minute, 0, time.Minute - 50*time.Millisecond},
		"by the default, if none":   {0, 0, testLimits.DefaultTimeout - 50*time.Millisecond},
		"by a call's own timeout":   {time.Minute, 10 * time.Millisecond, 9 * time.Millisecond},
		"by the stream's, if first": {10 * time.Millisecond, time.Minute, 9 * time.Millisecond},
	} {
		ctx := t.Context()
		if tc.rpc != 0 {
			var cancel context.CancelFunc
			ctx, cancel = context.WithDeadline(ctx, now.Add(tc.rpc))
			defer cancel()
		}
		if got := s.timeLimit(ctx, now, tc.call).deadline().Sub(now); got != tc.want {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestAPanicEndsOnlyItsCall(t *testing.T) {
	// Without a router, any call that gets as far panics.
	client := dial(t, New(Config{Limits: testLimits, Heat: new(stats.HotKeys), Log: slog.New(slog.DiscardHandler)}))
	if _, err := client.Get(t.Context(), new(cachev1.GetRequest)); status.Code(err) != codes.Internal {
		t.Errorf("unary: got %v", err)
	}
	stream, err := client.Multiplex(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	_ = stream.Send(&cachev1.MultiplexRequest{Calls: []*cachev1.Call{{Request: &cachev1.Call_Get{Get: new(cachev1.GetRequest)}}}})
	if _, err := stream.Recv(); status.Code(err) != codes.Internal {
		t.Errorf("stream: got %v", err)
	}
}

func TestACancelledStreamLeavesNothingBehind(t *testing.T) {
	s := newService(t)
	client, key := dial(t, s), []byte("k")
	if _, err := client.Set(t.Context(), &cachev1.SetRequest{Key: key, Value: make([]byte, 100<<10)}); err != nil {
		t.Fatal(err)
	}
	ctx, cancel := context.WithCancel(t.Context())
	stream, err := client.Multiplex(ctx)
	if err != nil {
		t.Fatal(err)
	}
	request := new(cachev1.MultiplexRequest)
	for range 3000 {
		request.Calls = append(request.Calls, &cachev1.Call{Request: &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: key}}})
	}
	if err := stream.Send(request); err != nil {
		t.Fatal(err)
	}
	testcluster.Eventually(t, "replies to pile up", func() bool { return s.Stats.Hits.Load() > 100 })
	cancel()
	testcluster.Eventually(t, "all to be given back", func() bool {
		calls, bytes := s.Inflight()
		return calls == 0 && bytes == 0 && s.Stats.Streams.Load() == 0
	})
}
