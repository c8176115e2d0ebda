package e2e

import (
	"context"
	"syscall"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestAShutdownFinishesCallsAndEndsStreams(t *testing.T) {
	node, s := standalone(t, "--drain-delay=1s", "--default-timeout=20s")
	watch, err := healthpb.NewHealthClient(s.Conn).Watch(s.ctx(), new(healthpb.HealthCheckRequest))
	equal(t, "watching", err, nil)
	equal(t, "health", must(watch.Recv())(t).Status, healthpb.HealthCheckResponse_SERVING)
	reflection, err := reflectionpb.NewServerReflectionClient(s.Conn).ServerReflectionInfo(s.ctx())
	equal(t, "opening the reflection stream", err, nil)
	equal(t, "asking", reflection.Send(&reflectionpb.ServerReflectionRequest{
		MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: "slotgate.cache.v1.CacheService"},
	}), nil)
	equal(t, "the contract is served", must(reflection.Recv())(t).GetFileDescriptorResponse() != nil, true)
	idle, busy := s.multiplex(), s.multiplex()

	s.Signal(syscall.SIGTERM)
	equal(t, "health", must(watch.Recv())(t).Status, healthpb.HealthCheckResponse_NOT_SERVING)
	equal(t, "ready", s.Ready(), false)
	// Calls still start during the delay, and outlast it.
	node.Freeze()
	unary := later(func() error { return failure(s.Increment(s.ctx(), counting("n"))) })
	busy.send(1, &cachev1.Call{Request: &cachev1.Call_Increment{Increment: counting("n")}})
	wantError(t, failure(idle.Recv()), "DRAINING")
	node.Thaw()

	equal(t, "the unary call", unary(), nil)
	equal(t, "the stream's call", busy.replies(1)[1].GetIncrement() != nil, true)
	wantError(t, failure(busy.Recv()), "DRAINING")
	wantError(t, failure(watch.Recv()), "DRAINING")
	equal(t, "exit code", s.Wait(), 0)
	equal(t, "the counter", node.Do("GET", "n").Text(), "2")
}

func TestWritesThatOutlastAShutdownReportAnUnknownOutcome(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the shutdown timeout")
	}
	t.Parallel()
	node, s := standalone(t)
	s.fill("k")
	node.Freeze()
	write := later(func() error { return failure(s.Increment(s.ctx(), counting("n"))) })
	testcluster.Eventually(t, "the write to wait", func() bool { return s.Metric("slotgate_node_queue_calls") == 1 })
	start := time.Now()
	equal(t, "exit code", s.Terminate(), 0)
	atMost(t, "time to stop", time.Since(start), 10*time.Second)
	wantError(t, write(), "OUTCOME_UNKNOWN")
}

// balanced returns a load of increments that are spread over the addresses, half
// through a generated stub and half through the Go client.
func balanced(t *testing.T, addrs ...string) *load {
	options := func() []grpc.DialOption {
		var state resolver.State
		for _, addr := range addrs {
			state.Addresses = append(state.Addresses, resolver.Address{Addr: addr})
		}
		r := manual.NewBuilderWithScheme("fixed")
		r.InitialState(state)
		return []grpc.DialOption{grpc.WithResolvers(r), grpc.WithTransportCredentials(insecure.NewCredentials())}
	}
	conn := must(grpc.NewClient("fixed:///", append(options(), grpc.WithDefaultServiceConfig(`{"loadBalancingConfig":[{"round_robin":{}}]}`))...))(t)
	batching := must(client.New("fixed:///", client.WithDialOptions(options()...)))(t)
	t.Cleanup(func() { conn.Close(); batching.Close() })

	stub, keys := cachev1.NewCacheServiceClient(conn), numbered("n", 8)
	counters := make([]int64, len(keys))
	return startLoad(t, len(keys), time.Millisecond, func(ctx context.Context, caller int) (err error) {
		var value int64
		if caller%2 == 0 {
			var got *cachev1.IncrementResponse
			got, err = stub.Increment(ctx, counting(keys[caller]), grpc.WaitForReady(true))
			value = got.GetValue()
		} else {
			value, err = batching.Increment(ctx, keys[caller], 1, 0)
		}
		if counters[caller]++; err == nil {
			equal(t, keys[caller], value, counters[caller])
		}
		return err
	})
}

func TestARollingRestartFailsNoCall(t *testing.T) {
	t.Parallel()
	node, first := standalone(t)
	servers := []server{first, serve(t, "--seeds", node.Addr)}
	callers := balanced(t, servers[0].Addr, servers[1].Addr)
	for _, old := range servers {
		callers.run(100)
		equal(t, "exit code", old.Terminate(), 0)
		fresh := serve(t, "--seeds", node.Addr, "--listen", old.Addr)
		testcluster.Eventually(t, "the new server to get calls", func() bool { return fresh.Metric("slotgate_calls_total") > 0 })
	}
	callers.run(100)
	callers.stop()
}

func TestAgedConnectionsAreReplacedWithoutAFailedCall(t *testing.T) {
	t.Parallel()
	_, s := standalone(t, "--max-connection-age=300ms")
	callers := balanced(t, s.Addr)
	testcluster.Eventually(t, "streams to reach their maximum age", func() bool { return s.Metric("slotgate_calls_total", "method=Multiplex") >= 3 })
	callers.stop()
}
