package server

import (
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/keepalive"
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
		// TLS buffers what it reads. gRPC would keep a second buffer for every idle client.
		options = append(options, grpc.Creds(credentials.NewTLS(s.config.TLS)), grpc.ReadBufferSize(0))
	}
	return options
}
