package server

import (
	"context"
	"errors"
	"fmt"
	"time"

	healthpb "google.golang.org/grpc/health/grpc_health_v1"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// The stages of a stop add up to less than 10 s, with a drain delay of up to 5 s.
const (
	// finishBy is how long calls may run after the signal. After a long drain
	// delay they still get minFinish.
	finishBy  = 7500 * time.Millisecond
	minFinish = 2500 * time.Millisecond
	// lastReplies is the time allowed to send the errors of calls that were ended early.
	lastReplies = 500 * time.Millisecond
	flushTraces = time.Second
	flushLog    = 250 * time.Millisecond
)

// Run serves until ctx ends, then drains and returns nil.
func (s *Server) Run(ctx context.Context) error {
	log := s.config.Log
	log.Info("listening", "grpc", s.Target(), "admin", s.AdminAddr().String(), "version", s.config.Version)
	failed := make(chan error, 2)
	go func() { failed <- s.grpc.Serve(s.grpcListener) }()
	go func() { failed <- s.admin.Serve(s.adminListener) }()
	defer s.config.LogOutput.Flush()
	defer s.stop()

	for loaded := s.cluster.Ready(); ; loaded = nil {
		select {
		case <-loaded:
			s.setHealth(healthpb.HealthCheckResponse_SERVING)
			s.serving.Store(true)
		case err := <-failed:
			return fmt.Errorf("serving: %w", err)
		case <-ctx.Done():
			return nil
		}
	}
}

func (s *Server) setHealth(status healthpb.HealthCheckResponse_ServingStatus) {
	s.health.SetServingStatus("", status)
	s.health.SetServingStatus(cachev1.CacheService_ServiceDesc.ServiceName, status)
}

// ready returns nil if the server should get calls. It ignores failed shards:
// otherwise all servers would turn unready at once, and no shard would be served.
func (s *Server) ready() error {
	if s.serving.Load() {
		return nil
	}
	if discovery := s.cluster.Discovery(); discovery.Refreshes == 0 {
		return fmt.Errorf("no topology is loaded: %w", discovery.Err)
	}
	return errors.New("starting or draining")
}

func (s *Server) stop() {
	log := s.config.Log
	log.Info("draining", "delay", s.config.DrainDelay)
	s.serving.Store(false)
	s.health.Shutdown()
	time.Sleep(s.config.DrainDelay)

	// gRPC sends nobody a GOAWAY while any connection is still in its handshake.
	_ = s.grpcListener.Close()
	s.grpc.EndHandshakes()
	stopped := make(chan struct{})
	go func() {
		s.grpc.GracefulStop()
		close(stopped)
	}()
	s.service.Drain()
	if !closedWithin(stopped, max(finishBy-s.config.DrainDelay, minFinish)) {
		// Closing the connections would give callers UNAVAILABLE, which promises
		// that no write took effect. So end each call with its own error first.
		log.Warn("calls are still in flight; ending them early")
		s.router.ExpireAll()
		if !closedWithin(stopped, lastReplies) {
			s.grpc.Stop()
		}
	}
	s.status.Close()
	s.cluster.Close()

	if s.traces != nil {
		ctx, cancel := context.WithTimeout(context.Background(), flushTraces)
		defer cancel()
		if err := s.traces.Shutdown(ctx); err != nil {
			tracingLog(log).Warn("not all spans were exported", "cause", err.Error())
		}
	}
	_ = s.admin.Close()
	log.Info("stopped")
}

func closedWithin(c <-chan struct{}, d time.Duration) bool {
	select {
	case <-c:
		return true
	case <-time.After(d):
		return false
	}
}
