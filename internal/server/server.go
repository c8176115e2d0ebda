// Package server connects the parts of a slotgate server, starts them, and stops
// them in order.
package server

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"sync/atomic"
	"time"

	sdktrace "go.opentelemetry.io/otel/sdk/trace"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/reflection"

	"github.com/slotgate/slotgate/internal/admin"
	"github.com/slotgate/slotgate/internal/admin/status"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/service/tracking"
	"github.com/slotgate/slotgate/internal/stats"
)

// Config sets up a Server. In Cluster, Near and Service, New fills in the fields
// that refer to other parts.
type Config struct {
	Version             string
	Listen, AdminListen string
	TLS                 *tls.Config // nil for plain text
	DrainDelay          time.Duration
	MaxConnectionAge    time.Duration // 0 for none
	Zone                string
	Pprof, ShowKeys     bool
	Log                 *slog.Logger
	LogOutput           *LogOutput // of Log
	Files               *configfile.Watcher
	// OpenBecause lists the guards of the gRPC port that an empty setting turned off.
	OpenBecause []string

	Cluster  discovery.Config
	Near     nearcache.Config // off if Bytes is 0
	Tracking tracking.Config  // off if Bytes is 0
	Service  service.Config
}

// A Server has its ports open, and serves them once Run is called.
type Server struct {
	config                      Config
	grpcListener, adminListener net.Listener

	traces  *sdktrace.TracerProvider // nil if tracing is off
	cluster *cluster.Cluster
	router  *routing.Router
	service *service.Service
	status  *status.Page
	health  *health.Server
	grpc    *service.Server
	admin   *http.Server
	serving atomic.Bool
}

// New opens the ports and starts to discover the cluster. Run must follow.
func New(ctx context.Context, config Config) (_ *Server, err error) {
	s := &Server{config: config, health: health.NewServer()}
	if s.grpcListener, err = listen(config.Listen); err != nil {
		return nil, fmt.Errorf("--listen: %w", err)
	}
	if s.adminListener, err = net.Listen("tcp", config.AdminListen); err != nil {
		return nil, errors.Join(fmt.Errorf("--admin-listen: %w", err), s.grpcListener.Close())
	}
	if s.openBeyondLoopback() {
		const reason = "listening beyond loopback with no callers file: whoever reaches the port may read and write every key; see --callers-file"
		config.Log.Warn(reason)
		s.config.OpenBecause = append(s.config.OpenBecause, reason)
	}
	s.traces = startTracing(ctx, tracingLog(config.Log), config.Version)
	s.assemble()
	return s, nil
}

// unhealthyNodeShare limits the calls that wait for one unhealthy node to this
// fraction, 1/8, of all the calls that may be in flight.
const unhealthyNodeShare = 8

func (s *Server) assemble() {
	config := &s.config
	route := routing.Config{Zone: config.Zone, Concurrent: s.concurrent}
	var trackers cluster.Trackers
	if config.Near.Bytes > 0 {
		config.Near.ReplicaLag = config.Cluster.LongestLag()
		route.Near = nearcache.New(config.Near)
		trackers = append(trackers, route.Near)
	}
	if config.Tracking.Bytes > 0 {
		config.Service.Tracking = tracking.New(config.Tracking)
		trackers = append(trackers, config.Service.Tracking)
	}
	config.Cluster.Tracker = trackers
	if s.traces != nil {
		route.Tracer = s.traces.Tracer("github.com/slotgate/slotgate")
	}
	limits := config.Service.Limits
	events := new(status.Events)
	config.Cluster.Log = events.Tee(config.Log)
	config.Cluster.Zone = config.Zone
	config.Cluster.Replies = resp.Limits{String: limits.ValueSize, Depth: service.MaxReplyDepth}
	config.Cluster.MaxCallsPerUnhealthyNode = max(1, limits.InflightCalls/unhealthyNodeShare)
	s.cluster = discovery.Open(config.Cluster)
	route.Cluster = s.cluster
	s.router = routing.New(route)

	serve := config.Service
	serve.Router, serve.Tracer, serve.Log = s.router, route.Tracer, config.Log
	serve.Propagator = newPropagator(config.Log)
	serve.Heat = &stats.HotKeys{Keys: config.ShowKeys}
	serve.Limits.StreamAge = config.MaxConnectionAge
	serve.MaxConnections = s.maxConnections
	serve.TLS = config.TLS != nil
	s.service = service.New(serve)
	s.status = status.Open(status.Sources{
		Version: config.Version, Service: s.service, Cluster: s.cluster, Near: route.Near, Tracking: serve.Tracking, Heat: serve.Heat, Events: events,
		OpenBecause: config.OpenBecause, Files: config.Files, DroppedLogLines: &config.LogOutput.Dropped,
	})

	s.grpc = s.service.NewServer(s.grpcOptions()...)
	s.setHealth(healthpb.HealthCheckResponse_NOT_SERVING)
	healthpb.RegisterHealthServer(s.grpc, s.health)
	reflection.Register(s.grpc)

	s.admin = admin.NewServer(admin.Config{
		Ready: s.ready,
		Metrics: admin.MetricsHandler(admin.Sources{
			Version: config.Version, Service: s.service, Cluster: s.cluster, Near: route.Near, Tracking: serve.Tracking,
			Files: config.Files, DroppedLogLines: &config.LogOutput.Dropped,
		}),
		Status: s.status.Handler(),
		Pprof:  config.Pprof,
		Log:    config.Log,
	})
}

func (s *Server) concurrent() bool {
	calls, _ := s.service.Inflight()
	return calls > 1
}

// AdminAddr returns the address of the admin port.
func (s *Server) AdminAddr() net.Addr { return s.adminListener.Addr() }

// Ready is closed once a topology is loaded.
func (s *Server) Ready() <-chan struct{} { return s.cluster.Ready() }
