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
	// PublicStream is a stream that needs no credential.
	PublicStream
)

// An RPC is the memory of one gRPC call or stream. It is also the RPC's context,
// in which From finds it.
type RPC struct {
	context.Context
	// Bytes pays for the RPC's requests and replies.
	Bytes budget.Pool
	// Calls is the pool in which the RPC's calls are counted.
	Calls *budget.Pool
	// Request is the message that ReceiveOnly has returned.
	Request []byte

	kind     Kind
	conn     *conn
	stream   wire.Stream
	overhead *budget.Pool
	// kept is the part of Bytes that Respond or Close will release.
	kept atomic.Int64
	// uploadChecks is 0 unless a message is being read. Then it is 1 more than the
	// number of checks since a part of it arrived.
	uploadChecks atomic.Int32

	mu           sync.Mutex    // guards the rest
	ownOverhead  int64         // released when the RPC is closed and unsent is 0
	unsent       int64         // bytes of the replies that gRPC has not freed
	unsentChecks int           // checks since gRPC last freed a part of them
	allSent      chan struct{} // if not nil, closed when unsent reaches 0
	dropped      bool          // the client will receive nothing more
	closed       bool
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
	pools := r.conn.add(r, caller)
	if pools == nil {
		return nil, context.Canceled
	}
	nest(&r.Bytes, &pools.bytes, rpcHeadroom)
	r.Calls, r.overhead = &pools.calls, &pools.overhead

	size, _ := ctx.Value(headerBytesKey{}).(int64)
	switch kind {
	case Unary:
		size += unaryBytes
	case Stream:
		size += streamBytes
		r.Bytes.Limit = c.MaxStreamBytes()
	case PublicStream:
		size += streamBytes
		r.overhead = &c.public
	}
	if !r.overhead.TryAcquire(size) {
		r.conn.remove(r)
		return nil, ErrTooManyStreams
	}
	r.ownOverhead = size
	return r, nil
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
// the RPC's response has been encoded, or the RPC is closed. A Stream has no
// such response, so it releases them at once.
func (r *RPC) Keep(n int64) {
	if r.kind == Stream {
		r.Bytes.Release(n)
	} else if n != 0 {
		r.kept.Add(n)
	}
}

// StartWorker charges for one more goroutine, and reports whether there was room.
func (r *RPC) StartWorker() bool { return r.overhead.TryAcquire(workerBytes) }

// StopWorker releases what StartWorker charged.
func (r *RPC) StopWorker() { r.overhead.Release(workerBytes) }

// Close ends the handler's use of the RPC. Its replies stay charged until gRPC
// has written or dropped them.
func (r *RPC) Close() {
	r.Bytes.Release(r.kept.Swap(0))
	r.Request = nil
	r.mu.Lock()
	defer r.mu.Unlock()
	r.closed = true
	r.releaseUnsent(0)
}
