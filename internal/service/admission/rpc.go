package admission

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/peer"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// A Kind is a kind of RPC.
type Kind uint8

// The kinds of RPC.
const (
	Unary Kind = iota
	Stream
	// PublicUnary and PublicStream need no credential.
	PublicUnary
	PublicStream
)

func (k Kind) isStream() bool { return k == Stream || k == PublicStream }

// An RPC is the memory of one gRPC call or stream. It is also the RPC's context,
// in which From finds it.
type RPC struct {
	context.Context
	// Bytes pays for the RPC's requests and replies.
	Bytes budget.Pool
	// Calls is the pool in which the RPC's calls are counted.
	Calls *budget.Pool

	kind   Kind
	conn   *conn
	index  int // in conn.rpcs, guarded by conn.mu
	stream wire.Stream
	pools  *pools // of the RPC's caller on its connection
	// size is the RPC's own overhead. It is released when the RPC is closed and unsent is 0.
	size int64
	// kept is the part of Bytes that the last of the RPC's users releases. Those are its
	// handler, and each request that points into its message.
	kept  atomic.Int64
	users atomic.Int32
	// uploadChecks is 0 unless a message is being read. Then it is 1 more than the
	// number of checks since a part of it arrived.
	uploadChecks atomic.Int32
	// idleChecks is the number of checks since a Stream was last in use.
	idleChecks atomic.Int32
	// onEviction is nil until OnEviction, and again once the Stream has been evicted.
	onEviction atomic.Pointer[func()]

	mu           sync.Mutex    // guards the rest
	unsent       int64         // bytes of the replies that gRPC has not freed
	unsentChecks int           // checks since gRPC last freed a part of them
	allSent      chan struct{} // if not nil, closed when unsent reaches 0
	dropped      bool          // the client will receive nothing more
	closed       bool
	released     bool // size is no longer charged
}

var errNoListener = errors.New("the connection was not accepted by the admission listener")

// Open admits the RPC that ctx belongs to. caller is the name of its caller, or
// empty. Close must follow.
func (c *Controller) Open(ctx context.Context, caller string, kind Kind) (*RPC, error) {
	var addr connAddr
	if p, ok := peer.FromContext(ctx); ok {
		addr, _ = p.LocalAddr.(connAddr)
	}
	if addr.conn == nil {
		return nil, errNoListener
	}
	stream, err := wire.StreamOf(ctx)
	if err != nil {
		return nil, err
	}
	r := &RPC{Context: ctx, kind: kind, conn: addr.conn, stream: stream}
	r.users.Store(1)
	r.size, _ = ctx.Value(headerBytesKey{}).(int64)
	if kind.isStream() {
		r.size += streamBytes
	} else {
		r.size += unaryBytes
	}
	if r.pools = r.conn.add(r, c.poolsOf(caller, kind)); r.pools == nil {
		return nil, context.Canceled
	}
	nest(&r.Bytes, &r.pools.bytes, rpcHeadroom)
	r.Calls = &r.pools.calls
	if kind == Stream {
		r.Bytes.Limit = c.MaxStreamBytes()
	}
	if !r.acquireSize() {
		r.conn.remove(r)
		return nil, ErrTooManyStreams
	}
	return r, nil
}

// acquireSize charges for the RPC itself, and reports whether there was room.
func (r *RPC) acquireSize() bool {
	if r.kind.isStream() {
		return r.conn.controller.acquireOpen(&r.pools.open, r.size)
	}
	return r.pools.overhead.TryAcquire(r.size)
}

func (r *RPC) releaseSize() {
	if r.kind.isStream() {
		r.pools.open.Release(r.size)
	} else {
		r.pools.overhead.Release(r.size)
	}
}

type rpcKey struct{}

// Value implements context.Context.
func (r *RPC) Value(key any) any {
	if key == (rpcKey{}) {
		return r
	}
	return r.Context.Value(key)
}

// From returns the RPC that ctx belongs to, or nil.
func From(ctx context.Context) *RPC {
	r, _ := ctx.Value(rpcKey{}).(*RPC)
	return r
}

// Keep takes over n bytes that are charged to r.Bytes. They stay charged until
// the RPC's response has been encoded, or it has no user left. A Stream has no
// such response, so it releases them at once.
func (r *RPC) Keep(n int64) {
	if r.kind == Stream {
		r.Bytes.Release(n)
	} else if n != 0 {
		r.kept.Add(n)
	}
}

// Retain adds a user of the RPC's message. Release must follow.
func (r *RPC) Retain() { r.users.Add(1) }

// Release removes a user.
func (r *RPC) Release() {
	if r.users.Add(-1) == 0 {
		r.Bytes.Release(r.kept.Swap(0))
	}
}

// OpenCall returns the memory of one call of a Stream, which its handler can use as that of a
// unary RPC. It cannot receive or send. CloseCall must follow.
func (r *RPC) OpenCall(ctx context.Context) *RPC {
	call := &RPC{Context: ctx, kind: Unary}
	call.users.Store(1)
	call.Bytes.Parent, call.Bytes.Limit = &r.Bytes, r.Bytes.Limit
	return call
}

// CloseCall ends the handler's use of the call. It returns the bytes that still pay for
// the response, which the stream must release.
func (r *RPC) CloseCall() int64 {
	defer r.Release()
	return r.takeKept()
}

// takeKept hands over the charge for all that was kept, unless that has another user.
func (r *RPC) takeKept() int64 {
	if r.users.Load() > 1 {
		return 0
	}
	return r.kept.Swap(0)
}

// StartWorker charges for a goroutine that runs calls, and reports whether there was room.
func (r *RPC) StartWorker() bool { return r.pools.overhead.TryAcquire(workerBytes) }

// StopWorker releases what StartWorker charged.
func (r *RPC) StopWorker() { r.pools.overhead.Release(workerBytes) }

// Close ends the handler's use of the RPC. Its replies stay charged until gRPC
// has written or dropped them.
func (r *RPC) Close() {
	r.Release()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.releaseUnsent(0)
}
