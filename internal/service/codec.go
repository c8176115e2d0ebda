package service

import (
	"math/bits"
	"runtime"
	"sync"

	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/reflect/protoreflect"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/budget"
)

// A message is one with vtprotobuf's methods.
type message interface {
	ProtoReflect() protoreflect.Message
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
	UnmarshalVTUnsafe([]byte) error
}

// Multiplex decodes and encodes call by call, so its messages pass as they are.
type (
	wireIn  []byte
	wireOut mem.BufferSlice
)

// A codec marshals without reflection. It leaves most requests to Limits.decode,
// whose keys and values stay in the one allocation that holds their wire form.
type codec struct {
	// bytes is charged for responses until they have left.
	bytes *budget.Pool
}

func (codec) Name() string { return proto.Name }

func (c codec) Marshal(v any) (mem.BufferSlice, error) {
	switch v := v.(type) {
	case wireOut:
		return mem.BufferSlice(v), nil
	case message:
		buffer, err := encode(v, c.bytes)
		if response, ok := v.(*cachev1.MGetResponse); ok {
			recycleMGetResponse(response)
		}
		return mem.BufferSlice{buffer}, err
	}
	return encoding.GetCodecV2(proto.Name).Marshal(v)
}

func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	if v, ok := v.(*wireIn); ok {
		*v = data.Materialize()
		return nil
	}
	return encoding.GetCodecV2(proto.Name).Unmarshal(data, v)
}

// chargedSize is the size from which a message counts as bytes in flight. Below
// it, a call's stream and goroutine weigh more than its messages.
const chargedSize = 16 << 10

// encode charges bytes until the message has left: gRPC takes any response at
// once, even if the client does not read.
func encode(m message, bytes *budget.Pool) (mem.Buffer, error) {
	size := m.SizeVT()
	if mem.IsBelowBufferPoolingThreshold(size) {
		wire := make([]byte, size)
		_, err := m.MarshalToSizedBufferVT(wire)
		return mem.SliceBuffer(wire), err
	}
	wire := buffers.Get(size)
	if _, err := m.MarshalToSizedBufferVT(*wire); err != nil {
		return nil, err
	}
	if size < chargedSize {
		return mem.NewBuffer(wire, buffers), nil
	}
	return mem.NewBuffer(wire, newCharge(bytes, int64(size))), nil
}

// A charge holds bytes of a pool until gRPC frees one buffer or, as it may when
// a connection breaks, forgets it.
type charge struct {
	*bufferPool
	bytes    *budget.Pool
	size     int64
	backstop runtime.Cleanup
}

func newCharge(bytes *budget.Pool, size int64) *charge {
	bytes.Force(size)
	c := &charge{bufferPool: buffers, bytes: bytes, size: size}
	c.backstop = runtime.AddCleanup(c, bytes.Release, size)
	return c
}

func (c *charge) Put(buffer *[]byte) {
	c.backstop.Stop()
	c.bytes.Release(c.size)
	c.bufferPool.Put(buffer)
}

// A bufferPool has a tier for each power of two up to 1 MiB. Unlike gRPC's, it
// does not zero what is about to be overwritten.
type bufferPool [21]sync.Pool

var buffers = new(bufferPool)

func (p *bufferPool) Get(size int) *[]byte {
	tier, capacity := bits.Len(uint(size-1)), size
	if tier < len(p) {
		if buffer, ok := p[tier].Get().(*[]byte); ok {
			*buffer = (*buffer)[:size]
			return buffer
		}
		capacity = 1 << tier
	}
	return new(make([]byte, size, capacity))
}

func (p *bufferPool) Put(buffer *[]byte) {
	if tier := bits.Len(uint(cap(*buffer) - 1)); tier < len(p) {
		p[tier].Put(buffer)
	}
}
