package service

import (
	"context"
	"errors"
	"testing"
	"time"

	"google.golang.org/grpc"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// withLargeConnections makes a client with one stream count 56 KiB, so that
// idleClients of them fill the 96 MiB for connections and streams.
func withLargeConnections(c *Config) { c.TLS = true }

const idleClients = 96 << 10 / 56

// openStream opens a Multiplex stream on a new connection, and waits until the server has admitted it.
func openStream(ctx context.Context, connect func() *grpc.ClientConn) (cachev1.CacheService_MultiplexClient, error) {
	conn := connect()
	stream, err := cachev1.NewCacheServiceClient(conn).Multiplex(ctx)
	if err == nil {
		if header, _ := stream.Header(); header == nil {
			err = errorOf(stream.Recv())
		}
	}
	if err != nil {
		return nil, errors.Join(err, conn.Close())
	}
	return stream, nil
}

func TestIdleClientsLeaveRoomForCalls(t *testing.T) {
	if testing.Short() {
		t.Skip("it opens many connections")
	}
	t.Parallel()
	s := newService(t, withSmallBudget, withLargeConnections) // No client is evicted within its stall timeout.
	connect := serve(t, s)
	first := cachev1.NewCacheServiceClient(connect())
	store(t.Context(), t, first, "k", 1)
	var streams []cachev1.CacheService_MultiplexClient
	for {
		stream, err := openStream(t.Context(), connect)
		if err != nil {
			break
		}
		streams = append(streams, stream)
	}
	if len(streams) < idleClients*98/100 || len(streams) > idleClients {
		t.Errorf("%d clients were admitted, want about %d", len(streams), idleClients)
	}
	if s.admission.Bytes().UnderPressure() {
		t.Error("idle clients count as pressure, under which calls do not wait for a failover")
	}
	store(t.Context(), t, first, "k", 1)
	for _, stream := range streams {
		if err := stream.Send(packedGets("none", 1)); err != nil {
			t.Fatal(err)
		}
	}
	for i, stream := range streams {
		if got := answersOf(t, stream, 1)[0]; got != "miss" {
			t.Fatalf("stream %d: got %s", i, got)
		}
	}
}

func TestIdleStreamsMakeRoomForNewClients(t *testing.T) {
	if testing.Short() {
		t.Skip("it opens many connections")
	}
	t.Parallel()
	s := newService(t, withSmallBudget, withLargeConnections, func(c *Config) { c.Limits.StallTimeout = 3 * time.Second })
	connect := serve(t, s)
	ended := make(chan error, 2*idleClients)
	for range idleClients + 50 {
		testcluster.Eventually(t, "a new client to be admitted", func() bool {
			stream, err := openStream(t.Context(), connect)
			if err == nil {
				go func() { ended <- errorOf(stream.Recv()) }()
			}
			return err == nil
		})
	}
	wantReason(t, <-ended, "DRAINING", "idle")
}

func TestUnfinishedHealthChecksAreLimited(t *testing.T) {
	t.Parallel()
	const most, perConnection = 8 << 20, 100 // A sixteenth of 128 MiB, and more than a connection may have.
	s := newService(t, withSmallBudget)
	connect := serve(t, s, withPublicServices)
	// fill starts health checks that never send their request, and returns when one is refused.
	fill := func() {
		conn, ended := connect(), make(chan error, perConnection)
		for range perConnection {
			stream, err := conn.NewStream(t.Context(), new(grpc.StreamDesc), healthpb.Health_Check_FullMethodName)
			if err != nil {
				t.Fatal(err)
			}
			go func() { ended <- stream.RecvMsg(new(healthpb.HealthCheckResponse)) }()
		}
		testcluster.Eventually(t, "health checks to be refused", func() bool { return len(ended) > perConnection/2 })
		wantReason(t, <-ended, "OVERLOADED", "open RPCs")
	}
	fill()
	if _, err := healthpb.NewHealthClient(connect()).Check(t.Context(), new(healthpb.HealthCheckRequest)); err != nil {
		t.Errorf("one connection made another's health check fail: %v", err)
	}
	for range 10 {
		fill()
	}
	if held := s.admission.RPCOverhead(); held > most*11/10 { // Concurrent RPCs can pass an inner limit a little.
		t.Errorf("health checks hold %d bytes", held)
	}
	store(t.Context(), t, dial(t, s), "k", 1)
}
