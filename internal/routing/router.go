// Package routing takes commands to the nodes that own their keys, and decides
// what follows each reply. It opens no connection: package cluster does.
package routing

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

// Config sets up a Router. Only Cluster is required.
type Config struct {
	Cluster *cluster.Cluster
	// Near must be the Tracker of Cluster.
	Near *nearcache.Cache
	// Zone is where the server runs. Eventual reads prefer nodes there.
	Zone   string
	Tracer trace.Tracer
	// Concurrent reports whether the server has several calls under way.
	Concurrent func() bool
}

// A Router runs calls. It has no goroutine of its own and no state that calls
// share: each is carried by the goroutine that brought it.
type Router struct {
	config  Config
	flights sync.Pool
	hurried atomic.Bool
}

// New returns a Router.
func New(config Config) *Router {
	r := &Router{config: config}
	r.flights.New = func() any { return newFlight(&r.config, &r.hurried) }
	return r
}

// KeepsNear reports whether eventual reads with a ReturnsTTL verb are kept in memory.
func (r *Router) KeepsNear() bool { return r.config.Near != nil }

// ExpireAll makes the time of every call run out within a moment, so that callers
// hear what became of their writes before the server stops.
func (r *Router) ExpireAll() { r.hurried.Store(true) }

// Do returns when each command of call has its Reply or its Err, which is by
// its deadline or when ctx ends. The call starts at now. Unless it reports
// released, a connection may still use the call's Args and Account.
func (r *Router) Do(ctx context.Context, call *Call, now time.Time) (released bool) {
	return r.DoAll(ctx, []*Call{call}, now, nil)
}

// Progress is what has become of some calls since the last Progress.
type Progress struct {
	Complete []*Call
	Stalled  int // how many have had their Stalled set
}

// DoAll runs calls together, with one batch for each node. It passes Progress to
// tell as soon as there is any; tell must not block or keep it.
func (r *Router) DoAll(ctx context.Context, calls []*Call, now time.Time, tell func(Progress)) (released bool) {
	f := r.flights.Get().(*flight)
	f.fly(ctx, calls, now, tell)
	released = f.land()
	r.flights.Put(f)
	return released
}
