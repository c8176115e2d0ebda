// Package routing sends commands to the nodes that own their keys, and decides
// what to do with each reply. It opens no connection: package cluster does.
//
// Start reading at executor.go, which holds the loop. Every rule on when a
// command is sent again after a reply, or after a cut, is in classify.go.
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
	// Near must be a Tracker of Cluster.
	Near *nearcache.Cache
	// Zone is where the server runs. Eventual reads prefer nodes there.
	Zone   string
	Tracer trace.Tracer
	// Concurrent reports whether the server has several calls under way.
	Concurrent func() bool
}

// A Router runs calls. It has no goroutine of its own: each call runs on the
// goroutine that passed it in.
type Router struct {
	shared    shared
	executors sync.Pool
}

// shared is what all executors of a Router have in common.
type shared struct {
	Config
	sizes         *replySizes
	refusedGroups refusedGroups
	expired       atomic.Bool // set by ExpireAll
}

// New returns a Router.
func New(config Config) *Router {
	r := &Router{shared: shared{Config: config, sizes: newReplySizes()}}
	r.executors.New = func() any { return newExecutor(&r.shared) }
	return r
}

// KeepsNear reports whether the near cache is on. It serves the eventual reads
// whose spec has ReturnsTTL.
func (r *Router) KeepsNear() bool { return r.shared.Near != nil }

// Cluster returns the cluster, from which a caller of OnNode picks a node.
func (r *Router) Cluster() *cluster.Cluster { return r.shared.Cluster }

// ExpireAll makes every deadline count as passed within 100 ms, and those of later calls at
// once, so that callers learn the outcome of their writes before the server stops.
func (r *Router) ExpireAll() { r.shared.expired.Store(true) }

// An Owner holds the memory of some calls, and counts its users. A connection can still
// be writing a call's arguments when the call has ended; the router is then a user.
type Owner interface {
	Retain()
	Release()
	// Canceled reports whether the call's caller no longer wants its result. It is asked
	// every 100 ms, so a call that ends sooner pays nothing for it.
	Canceled(*Call) bool
}

// Do returns when each command of call has its Reply or its Err, which is by the
// call's deadline or when ctx ends. The call starts at now.
func (r *Router) Do(ctx context.Context, call *Call, owner Owner, now time.Time) {
	r.DoAll(ctx, []*Call{call}, owner, now, nil)
}

// Progress is what has happened to the calls of DoAll since the last Progress.
type Progress struct {
	Complete []*Call
	Stalled  int // how many calls have had their Stalled set
}

// DoAll is Do for several calls, whose commands share one batch for each node.
// It calls onProgress, which must not block or keep its argument, as soon as a
// call completes or stalls.
func (r *Router) DoAll(ctx context.Context, calls []*Call, owner Owner, now time.Time, onProgress func(Progress)) {
	e := r.executors.Get().(*executor)
	// Deferred, so that a panic leaves no reservation or near-cache fill behind.
	defer func() {
		e.reset()
		if e.hops.abandoned == 0 {
			r.recycle(e)
			return
		}
		owner.Retain()
		go func() {
			defer owner.Release()
			r.recycle(e)
		}()
	}()
	e.owner = owner
	e.run(ctx, calls, now, onProgress)
}

// recycle returns once no connection holds a batch of e.
func (r *Router) recycle(e *executor) {
	e.hops.reset()
	r.executors.Put(e)
}
