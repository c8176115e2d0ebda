package client

import (
	"fmt"

	"google.golang.org/grpc/mem"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// encoded is a message of the stream, which the client has encoded itself.
type encoded []byte

// MarshalVT lets the codec and interceptors treat e like a generated message.
func (e encoded) MarshalVT() ([]byte, error) { return e, nil }

// codec is the protobuf encoding, without reflection where a message allows it. It
// is set on the client's connection only, so it does not affect the program's
// other uses of gRPC.
type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	var (
		data []byte
		err  error
	)
	switch request := v.(type) {
	case interface{ MarshalVT() ([]byte, error) }:
		data, err = request.MarshalVT()
	case proto.Message:
		data, err = proto.Marshal(request)
	default:
		err = fmt.Errorf("%T is not a protobuf message", v)
	}
	return mem.BufferSlice{mem.SliceBuffer(data)}, err
}

func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	switch response := v.(type) {
	case *cachev1.MultiplexResponse:
		return response.UnmarshalVTUnsafe(data.Materialize())
	case proto.Message:
		buffer := data.MaterializeToBuffer(mem.DefaultBufferPool())
		defer buffer.Free()
		return proto.Unmarshal(buffer.ReadOnlyData(), response)
	}
	return fmt.Errorf("%T is not a protobuf message", v)
}
