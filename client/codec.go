package client

import (
	"fmt"

	"google.golang.org/grpc/mem"
)

// A message is a request with the methods that vtprotobuf generates.
type message interface {
	MarshalVT() ([]byte, error)
}

// encoded is a message that has been marshalled already.
type encoded []byte

func (e encoded) MarshalVT() ([]byte, error) { return e, nil }

// codec is the protobuf encoding without reflection. It is set on the client's
// connection alone, so the program's other uses of gRPC are left as they are.
type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	request, ok := v.(message)
	if !ok {
		return nil, fmt.Errorf("%T is not a slotgate request", v)
	}
	data, err := request.MarshalVT()
	return mem.BufferSlice{mem.SliceBuffer(data)}, err
}

// Unmarshal leaves v pointing into one copy of data, which the replies of many
// callers may share. Whatever goes to a caller is copied out of it.
func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	response, ok := v.(interface{ UnmarshalVTUnsafe([]byte) error })
	if !ok {
		return fmt.Errorf("%T is not a slotgate response", v)
	}
	return response.UnmarshalVTUnsafe(data.Materialize())
}
