package wire

import (
	"fmt"
	"math/bits"
	"sync"

	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

// A Message is an encoded response. Sending it passes its buffers on to gRPC.
type Message mem.BufferSlice

// Codec is the server's codec. It only passes a Message on: requests are read
// from a Stream, and responses are encoded before gRPC sees them.
type Codec struct{}

// Name implements encoding.CodecV2.
func (Codec) Name() string { return proto.Name }

// Marshal implements encoding.CodecV2.
func (Codec) Marshal(v any) (mem.BufferSlice, error) {
	if message, ok := v.(Message); ok {
		return mem.BufferSlice(message), nil
	}
	return nil, fmt.Errorf("a %T was sent without being charged to the memory budget", v)
}

// Unmarshal implements encoding.CodecV2.
func (Codec) Unmarshal(_ mem.BufferSlice, v any) error {
	return fmt.Errorf("a %T was received without being charged to the memory budget", v)
}

const (
	// MinBuffer is the least capacity of a buffer: gRPC does not report when it
	// has finished with one of 1 KiB or less.
	MinBuffer = 1<<10 + 1<<7
	// pieceSize is the step in which gRPC reports its progress through a message.
	pieceSize = 64 << 10
)

// buffers has a pool for MinBuffer and for each larger power of two up to 1 MiB.
// Unlike gRPC's pools, it does not zero what is about to be overwritten.
var buffers [21]sync.Pool

// PooledCapacity returns the capacity at which a buffer of size can be reused.
func PooledCapacity(size int) int {
	if size <= MinBuffer {
		return MinBuffer
	}
	if tier := bits.Len(uint(size - 1)); tier < len(buffers) {
		return 1 << tier
	}
	return size
}

// poolFor returns the pool of buffers with exactly that capacity, or nil.
func poolFor(capacity int) *sync.Pool {
	tier := bits.Len(uint(capacity)) - 1
	if tier < len(buffers) && (capacity == MinBuffer || capacity == 1<<tier) {
		return &buffers[tier]
	}
	return nil
}

// A Buffer holds one encoded message until gRPC has written or dropped it.
type Buffer struct {
	Data []byte

	mu       sync.Mutex // guards unfreed
	unfreed  int        // pieces that gRPC still holds
	observer Observer
}

// An Observer is told what gRPC does with a Buffer.
type Observer interface {
	// Freed reports that gRPC has written or dropped a piece of a message. With
	// the last piece, capacity is that of the buffer; before, it is 0.
	Freed(capacity int)
}

// NewBuffer returns a buffer whose Data has that size and capacity, and
// arbitrary content. The capacity must be at least MinBuffer.
func NewBuffer(size, capacity int) *Buffer {
	if pool := poolFor(capacity); pool != nil {
		if b, ok := pool.Get().(*Buffer); ok {
			b.Data = b.Data[:size]
			return b
		}
	}
	return &Buffer{Data: make([]byte, size, capacity)}
}

// Message gives the buffer up, as a message in pieces.
func (b *Buffer) Message(observer Observer) Message {
	pieces := max(1, len(b.Data)/pieceSize)
	b.observer, b.unfreed = observer, pieces
	if pieces == 1 {
		return Message{mem.NewBuffer(&b.Data, (*bufferOwner)(b))}
	}
	message, parts := make(Message, pieces), make([][]byte, pieces)
	for i := range parts {
		parts[i] = b.Data[i*pieceSize:]
		if i < pieces-1 {
			parts[i] = parts[i][:pieceSize]
		}
		message[i] = mem.NewBuffer(&parts[i], (*bufferOwner)(b))
	}
	return message
}

// bufferOwner is a Buffer as a mem.BufferPool, to which gRPC returns its pieces.
type bufferOwner Buffer

func (*bufferOwner) Get(size int) *[]byte { return new(make([]byte, size)) }

func (b *bufferOwner) Put(*[]byte) {
	b.mu.Lock()
	observer := b.observer
	b.unfreed--
	last := b.unfreed == 0
	b.mu.Unlock()
	if !last {
		observer.Freed(0)
		return
	}
	b.observer = nil
	observer.Freed(cap(b.Data))
	if pool := poolFor(cap(b.Data)); pool != nil {
		pool.Put((*Buffer)(b))
	}
}
