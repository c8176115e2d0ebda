package client

import (
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"sync/atomic"

	"google.golang.org/grpc/balancer"
	"google.golang.org/grpc/balancer/endpointsharding"
	"google.golang.org/grpc/balancer/roundrobin"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/connectivity"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// balancerName is a gRPC balancer that connects to every address, as round_robin
// does, but sends each RPC to the address that its context names.
const balancerName = "slotgate_routed"

func init() { balancer.Register(balancerBuilder{}) }

type balancerBuilder struct{}

func (balancerBuilder) Name() string { return balancerName }

func (balancerBuilder) Build(cc balancer.ClientConn, options balancer.BuildOptions) balancer.Balancer {
	return balancer.Get(roundrobin.Name).Build(&connections{ClientConn: cc}, options)
}

// connections receives round_robin's state, and replaces its picker.
type connections struct {
	balancer.ClientConn
	picker atomic.Pointer[picker]
}

func (c *connections) UpdateState(state balancer.State) {
	p := &picker{connections: c, ready: map[string]balancer.Picker{}, fallback: state.Picker}
	for _, child := range endpointsharding.ChildStatesFromPicker(state.Picker) {
		if child.State.ConnectivityState == connectivity.Ready {
			p.ready[child.Endpoint.Addresses[0].Addr] = child.State.Picker
		}
	}
	p.addresses = slices.Sorted(maps.Keys(p.ready))
	c.picker.Store(p)
	c.ClientConn.UpdateState(balancer.State{ConnectivityState: state.ConnectivityState, Picker: p})
}

// A picker is the set of ready connections at one moment.
type picker struct {
	connections *connections
	ready       map[string]balancer.Picker
	addresses   []string        // the keys of ready, sorted
	fallback    balancer.Picker // waits for a connection, or reports why there is none
}

func (p *picker) Pick(info balancer.PickInfo) (balancer.PickResult, error) {
	r, ok := info.Ctx.Value(routeKey{}).(*route)
	if !ok {
		return p.fallback.Pick(info)
	}
	r.pool.connections.Store(p.connections)
	if r.address == "" {
		if len(p.addresses) == 0 {
			return p.fallback.Pick(info)
		}
		r.address = p.addresses[rand.IntN(len(p.addresses))]
	}
	if connection, ok := p.ready[r.address]; ok {
		return connection.Pick(info)
	}
	// gRPC also picks again for a stream that a closing server never accepted. The
	// reason tells the client that the writes on it can be sent elsewhere.
	return balancer.PickResult{}, &Error{
		Code:    codes.Unavailable,
		Reason:  cachev1.Reason_REASON_DRAINING,
		Message: "the connection to " + r.address + " has ended",
	}
}

// A route tells the picker where one RPC goes. If address is empty, the picker
// sets it to any ready one.
type route struct {
	pool    *pool
	address string
}

type routeKey struct{}

func (r *route) attach(ctx context.Context) context.Context {
	return context.WithValue(ctx, routeKey{}, r)
}

// route returns a context for an RPC to s's server.
func (p *pool) route(ctx context.Context, s *selection) context.Context {
	return (&route{p, s.address}).attach(ctx)
}
