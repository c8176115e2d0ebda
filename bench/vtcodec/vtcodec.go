// Package vtcodec is gRPC's protobuf codec without reflection, for the load
// generator and the tuned peers.
package vtcodec

import (
	"google.golang.org/grpc/encoding/proto"
	"google.golang.org/grpc/mem"
)

type message interface {
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
	UnmarshalVTUnsafe([]byte) error
}

// Past this size, gRPC's pool would hand out and clear a whole mebibyte.
const maxPooled = 32 << 10

// A Codec takes only the messages of the contract.
type Codec struct{}

// Name returns the name of the standard codec, whose wire format this one has.
func (Codec) Name() string { return proto.Name }

// Marshal encodes v.
func (Codec) Marshal(v any) (mem.BufferSlice, error) {
	m := v.(message)
	size := m.SizeVT()
	if mem.IsBelowBufferPoolingThreshold(size) || size > maxPooled {
		wire := make([]byte, size)
		_, err := m.MarshalToSizedBufferVT(wire)
		return mem.BufferSlice{mem.SliceBuffer(wire)}, err
	}
	pool := mem.DefaultBufferPool()
	wire := pool.Get(size)
	_, err := m.MarshalToSizedBufferVT(*wire)
	return mem.BufferSlice{mem.NewBuffer(wire, pool)}, err
}

// Unmarshal leaves the keys and values of v pointing into one copy of data.
func (Codec) Unmarshal(data mem.BufferSlice, v any) error {
	return v.(message).UnmarshalVTUnsafe(data.Materialize())
}
