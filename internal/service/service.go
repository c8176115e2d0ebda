// Package service implements the gRPC API: it checks requests, turns them into
// commands, and turns errors into statuses. Package routing decides where a
// command goes and when it is retried. rpc.go says how to add an RPC.
package service

import (
	"log/slog"
	"slices"
	"strings"
	"sync"

	"go.opentelemetry.io/otel/propagation"
	"go.opentelemetry.io/otel/trace"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/lease"
	"github.com/slotgate/slotgate/internal/service/tracking"
	"github.com/slotgate/slotgate/internal/stats"
)

// Config sets up a Service. Callers, Tracer and Scripts may be nil.
type Config struct {
	Router  *routing.Router
	Limits  Limits
	Scripts *NamedScripts
	// Callers, if nil, lets anyone do anything.
	Callers *access.Registry
	// Tracking, if not nil, lets callers keep values in their memory. It must be a Tracker of the cluster.
	Tracking *tracking.Table
	Tracer   trace.Tracer
	// Propagator finds the trace of a caller. It defaults to W3C Trace Context.
	Propagator propagation.TextMapPropagator
	Heat       *stats.HotKeys
	Log        *slog.Logger
	// LogCalls logs the calls that succeed too.
	LogCalls bool
	// MaxConnections, if not nil, returns for how many callers there are file descriptors.
	MaxConnections func() int64
	// TLS says that callers connect with TLS.
	TLS bool
}

// A Service implements CacheService, on the server that NewServer returns.
type Service struct {
	cachev1.UnimplementedCacheServiceServer
	Stats Stats

	config    Config
	admission *admission.Controller
	scripts   *scriptCache
	leases    lease.Queues
	callLog   *callLog
	table     tableCache
	streams   streamSet
	workers   workers
	draining  chan struct{}
	drain     sync.Once
}

// New returns a Service.
func New(config Config) *Service {
	if config.Propagator == nil {
		config.Propagator = propagation.TraceContext{}
	}
	limits := &config.Limits
	s := &Service{
		config: config,
		admission: admission.New(admission.Config{
			Calls: limits.InflightCalls, Bytes: limits.InflightBytes, StallTimeout: limits.StallTimeout,
			MaxConnections: config.MaxConnections, TLS: config.TLS, Log: config.Log,
		}),
		scripts:  newScriptCache(),
		callLog:  newCallLog(config.Log, config.LogCalls),
		workers:  workers{next: make(chan *callBatch)},
		draining: make(chan struct{}),
	}
	s.leases.Bytes = s.admission.Bytes()
	s.warnOfConflicts()
	return s
}

// warnOfConflicts names the limits that allow calls which can never fit in memory.
// A Multiplex stream may hold less than a unary call, so some conflict only there.
func (s *Service) warnOfConflicts() {
	warn := func(flags []string, where string, callBytes int64) {
		if len(flags) > 0 {
			s.config.Log.Warn("the limits conflict: --max-inflight-bytes is too small for the largest calls that "+
				strings.Join(flags, ", ")+" allow, which will fail with TOO_LARGE"+where, "max_call_bytes", callBytes)
		}
	}
	limits, unary, stream := &s.config.Limits, s.admission.MaxCallBytes(), s.admission.MaxStreamBytes()
	everywhere := limits.conflicts(unary)
	warn(everywhere, "", unary)
	warn(slices.DeleteFunc(limits.conflicts(stream), func(flag string) bool { return slices.Contains(everywhere, flag) }), " on Multiplex", stream)
}

// Drain ends the streams and the waits that would otherwise go on for ever.
// Calls that have started are finished.
func (s *Service) Drain() {
	s.drain.Do(func() {
		close(s.draining)
		s.streams.drain()
	})
}

// Inflight returns the calls in flight, and the bytes of their requests and replies.
func (s *Service) Inflight() (calls, bytes int64) { return s.admission.Inflight() }

// Connections returns how many callers are connected, and how many connections were refused.
func (s *Service) Connections() (open int64, refused uint64) {
	return s.admission.Connections(), s.admission.Refused.Load()
}
