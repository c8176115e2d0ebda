// Package service answers the gRPC API: it checks requests, turns them into
// commands, and turns errors into statuses. Where a command goes, and how often,
// is up to package routing.
package service

import (
	"context"
	"log/slog"
	"sync"
	"time"

	"go.opentelemetry.io/otel/trace"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/stats"
)

// Limits bound what callers may ask. Sizes are in bytes.
type Limits struct {
	KeySize, ValueSize, ScriptSize int
	BatchKeys                      int
	RequestSize, ResponseSize      int
	InflightCalls, InflightBytes   int64
	// DefaultTimeout applies if the caller sets none.
	DefaultTimeout time.Duration
	// StreamAge, if not zero, is when a Multiplex stream is drained.
	StreamAge time.Duration
}

// Config sets up a Service. Callers, Tracer and Scripts may be nil.
type Config struct {
	Router  *routing.Router
	Limits  Limits
	Scripts map[string]*routing.Script
	// Callers, if nil, lets anyone do anything.
	Callers *access.Registry
	Tracer  trace.Tracer
	Heat    *stats.HotKeys
	Log     *slog.Logger
	// LogCalls logs the calls that succeed too.
	LogCalls bool
}

// A Service implements CacheService, on the server that NewServer returns.
type Service struct {
	cachev1.UnimplementedCacheServiceServer
	Stats Stats

	config Config
	calls  budget.Pool
	bytes  budget.Pool
	// uploads is the part of bytes that large requests may take, so that a flood
	// of them leaves room for small ones.
	uploads    budget.Pool
	scripts    *scriptCache
	waitQueues waitQueues
	callLog    *callLog
	table      tableCache
	draining   chan struct{}
	drain      sync.Once
}

// New returns a Service.
func New(config Config) *Service {
	s := &Service{
		config:   config,
		calls:    budget.Pool{Limit: config.Limits.InflightCalls},
		bytes:    budget.Pool{Limit: config.Limits.InflightBytes},
		scripts:  newScriptCache(),
		callLog:  newCallLog(config.Log, config.LogCalls),
		draining: make(chan struct{}),
	}
	s.uploads.Limit, s.uploads.Parent = s.bytes.Limit/8*7, &s.bytes
	return s
}

// Drain ends the streams and the waits that would otherwise go on for ever.
// Calls that have started are finished.
func (s *Service) Drain() { s.drain.Do(func() { close(s.draining) }) }

// Inflight returns the calls and the bytes that are held.
func (s *Service) Inflight() (calls, bytes int64) { return s.calls.Used(), s.bytes.Used() }

// maxHeadroom bounds how long before the caller's deadline the server gives up.
const maxHeadroom = 50 * time.Millisecond

// deadline returns when to give up: early enough that the caller gets the cause,
// and not a bare DEADLINE_EXCEEDED. timeout is that of a call in a stream, or 0.
func (s *Service) deadline(ctx context.Context, now time.Time, timeout time.Duration) time.Time {
	if deadline, ok := ctx.Deadline(); ok && (timeout == 0 || deadline.Sub(now) < timeout) {
		timeout = deadline.Sub(now)
	} else if timeout == 0 {
		timeout = s.config.Limits.DefaultTimeout
	}
	return now.Add(timeout - min(timeout/10, maxHeadroom))
}
