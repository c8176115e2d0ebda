package server

import (
	"time"

	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc"
	"go.opentelemetry.io/contrib/instrumentation/google.golang.org/grpc/otelgrpc/filters"
	"go.opentelemetry.io/otel/metric/noop"
	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// streamWorkers is the number of goroutines that are reused for calls, which
	// saves growing their stacks. A call holds one while it waits for its node.
	// When all are busy, gRPC starts more.
	streamWorkers = 256
	// A static window avoids the pings with which gRPC would size it. Package
	// admission sets the window of a stream, with the other options that bound memory.
	connectionWindow = 16 << 20
	bufferSize       = 64 << 10
	// tlsRecordSize is the most that one read of a TLS connection returns.
	tlsRecordSize = 16 << 10
)

func (s *Server) grpcOptions() []grpc.ServerOption {
	options := []grpc.ServerOption{
		grpc.NumStreamWorkers(streamWorkers),
		grpc.StaticConnWindowSize(connectionWindow),
		grpc.ReadBufferSize(bufferSize),
		grpc.WriteBufferSize(bufferSize),
		// Clients commonly ping every 10 s, and timers are not exact.
		grpc.KeepaliveEnforcementPolicy(keepalive.EnforcementPolicy{MinTime: 5 * time.Second, PermitWithoutStream: true}),
		// The age has no grace period, which would cut calls off: Multiplex
		// streams end by themselves at that age.
		grpc.KeepaliveParams(keepalive.ServerParameters{MaxConnectionAge: s.config.MaxConnectionAge, Time: time.Minute}),
	}
	if s.config.TLS != nil {
		options = append(options, grpc.Creds(credentials.NewTLS(s.config.TLS)), grpc.ReadBufferSize(tlsRecordSize))
	}
	if s.traces != nil {
		options = append(options, grpc.StatsHandler(otelgrpc.NewServerHandler(
			otelgrpc.WithTracerProvider(s.traces),
			otelgrpc.WithMeterProvider(noop.NewMeterProvider()),
			otelgrpc.WithPropagators(s.traces.propagator),
			// Multiplex makes a span for each message instead.
			otelgrpc.WithFilter(filters.All(
				filters.ServiceName(cachev1.CacheService_ServiceDesc.ServiceName),
				filters.Not(filters.FullMethodName(cachev1.CacheService_Multiplex_FullMethodName)),
			)),
		)))
	}
	return options
}
