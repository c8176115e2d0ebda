// Package admission bounds the memory that callers make the server hold.
//
// It has one rule. Whatever is held for a caller is charged before it is
// allocated, and stays charged until gRPC has written the reply or dropped it.
// Each charge goes to the RPC, to its connection, to its caller and to the
// server. A client that stops sending or reading is cut off, which frees what
// it held. docs/memory.md states the resulting bound.
package admission

import (
	"cmp"
	"errors"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/time/rate"

	"github.com/slotgate/slotgate/internal/budget"
)

// Config sets up a Controller.
type Config struct {
	// Calls and Bytes limit the calls in flight, and their requests and replies.
	Calls, Bytes int64
	// MaxConnections, if not nil, returns for how many there are file descriptors.
	MaxConnections func() int64
	// TLS says that connections use TLS, and so hold more memory.
	TLS bool
	// StallTimeout is how long a client may make no progress. It defaults to 10 s.
	StallTimeout time.Duration
	Log          *slog.Logger
}

// What connections and RPCs hold apart from their messages: goroutine stacks,
// gRPC's state and buffers. Connections and streams, which hold it while idle too, are
// charged to the open pool, and running calls to the overhead pool.
const (
	connBytes    = 28 << 10
	tlsConnBytes = 34 << 10
	unaryBytes   = 24 << 10
	streamBytes  = 22 << 10
	workerBytes  = 24 << 10
	// StreamWindow is the HTTP/2 window of a stream: what gRPC buffers for an RPC
	// that is not reading.
	StreamWindow = 256 << 10

	// Both pools grow with Config.Bytes, from these sizes on.
	minOpen, minOverhead = 96 << 20, 128 << 20
)

// The errors of an RPC, or a part of one, for which there is no room now.
var (
	ErrTooManyCalls   = errors.New("the server has too many calls in flight (--max-inflight-calls)")
	ErrTooManyBytes   = errors.New("the server has too many bytes in flight (--max-inflight-bytes)")
	ErrTooManyStreams = errors.New("the server has too many connections and open RPCs for its memory (--max-inflight-bytes)")
)

// A Controller admits the connections and RPCs of one server.
type Controller struct {
	// Refused counts the connections for which there was no room.
	Refused atomic.Uint64

	config Config
	server pools
	// connections is the part of server.open that connections hold.
	connections budget.Pool
	// The RPCs of health and reflection need no credential, so they have small
	// shares. With one for each kind, open streams cannot make health checks fail.
	publicCalls, publicStreams *pools
	// compressed counts the gzip messages of streams until they are inflated.
	compressed budget.Pool
	// encoders limits how many large responses exist twice, while they are encoded.
	encoders chan struct{}

	evictions            *rate.Limiter
	stallLog, refusalLog rate.Sometimes
	connCount            atomic.Int64 // len(conns)

	mu      sync.Mutex // guards the rest
	callers map[string]*pools
	conns   map[*conn]struct{}
	// checking says that checkConns will run.
	checking bool
}

// New returns a Controller.
func New(config Config) *Controller {
	config.StallTimeout = cmp.Or(config.StallTimeout, 10*time.Second)
	c := &Controller{
		config: config, encoders: make(chan struct{}, 2), evictions: rate.NewLimiter(maxEvictionRate, 2*maxEvictionRate),
		callers: map[string]*pools{}, conns: map[*conn]struct{}{},
	}
	c.stallLog.Interval, c.refusalLog.Interval = time.Second, time.Second
	open, overhead := max(config.Bytes/4*9, minOpen), max(config.Bytes, minOverhead)
	c.server.calls.Limit, c.server.bytes.Limit = config.Calls, config.Bytes
	c.server.open.Limit, c.server.overhead.Limit = open, overhead
	c.connections.Limit, c.connections.Parent = open, &c.server.open
	c.publicCalls, c.publicStreams = c.server.child(callerHeadroom), c.server.child(rpcHeadroom)
	c.publicCalls.overhead.Limit = overhead / 16
	c.publicStreams.open.Limit, c.publicStreams.overhead.Limit = overhead/4, overhead/4
	c.compressed.Limit = config.Bytes / 4
	c.server.bytes.OtherPressure = func() bool { return c.server.overhead.Used() > overhead/8*5 }
	return c
}

// Inflight returns the calls in flight, and the bytes of their requests and replies.
func (c *Controller) Inflight() (calls, bytes int64) {
	return c.server.calls.Used(), c.server.bytes.Used()
}

// Connections returns the number of open connections.
func (c *Controller) Connections() int64 { return c.connCount.Load() }

// RPCOverhead returns what open RPCs are charged apart from their messages.
func (c *Controller) RPCOverhead() int64 {
	return c.server.overhead.Used() + c.server.open.Used() - c.connections.Used()
}

// Bytes returns the server's pool, for memory that several RPCs share.
func (c *Controller) Bytes() *budget.Pool { return &c.server.bytes }

// MaxCallBytes returns the most that one RPC can hold, on an idle server.
func (c *Controller) MaxCallBytes() int64 { return c.config.Bytes - c.config.Bytes/rpcHeadroom }

// MaxWorkers returns for how many running goroutines there is room, on an idle server.
func (c *Controller) MaxWorkers() int { return int(c.server.overhead.Limit / workerBytes) }

// MaxStreamBytes is MaxCallBytes for an RPC of the kind Stream.
func (c *Controller) MaxStreamBytes() int64 { return c.config.Bytes / 2 }

// pools is what one caller or connection has of each limit.
type pools struct {
	calls, bytes, overhead, open budget.Pool
}

// A pool that is not small must leave 1/N of each limit free. Narrower pools
// must leave more: a large RPC leaves room for the other RPCs of its connection,
// and a busy connection for the other connections of its caller.
const (
	rpcHeadroom    = 8
	connHeadroom   = 16
	callerHeadroom = 32
)

// child returns new pools that are a part of p.
func (p *pools) child(headroom int64) *pools {
	child := new(pools)
	nest(&child.calls, &p.calls, headroom)
	nest(&child.bytes, &p.bytes, headroom)
	nest(&child.overhead, &p.overhead, headroom)
	nest(&child.open, &p.open, headroom)
	return child
}

func nest(child, parent *budget.Pool, headroom int64) {
	child.Parent, child.Limit, child.Headroom = parent, parent.Limit, parent.Limit/headroom
}

// connectionIn returns the pools of a new connection inside those of its caller.
func (c *Controller) connectionIn(caller *pools) *pools {
	conn := caller.child(connHeadroom)
	if caller == c.publicCalls { // Headroom does not divide a share that is this small.
		conn.overhead.Limit /= 8
	}
	return conn
}

// poolsOf returns the pools of a caller. Without a name, as on an open server,
// callers cannot be told apart, and only their connections have pools.
func (c *Controller) poolsOf(caller string, kind Kind) *pools {
	switch {
	case kind == PublicUnary:
		return c.publicCalls
	case kind == PublicStream:
		return c.publicStreams
	case caller == "":
		return &c.server
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.callers[caller] == nil {
		c.callers[caller] = c.server.child(callerHeadroom)
	}
	return c.callers[caller]
}
