package client

import (
	"fmt"

	"google.golang.org/grpc/mem"
)

// codec passes encoded messages through gRPC unchanged: the client encodes and
// decodes them itself. It is set on the client's connection only, so it does not
// affect the program's other uses of gRPC.
type codec struct{}

func (codec) Name() string { return "proto" }

func (codec) Marshal(v any) (mem.BufferSlice, error) {
	request, ok := v.([]byte)
	if !ok {
		return nil, fmt.Errorf("%T is not an encoded request", v)
	}
	return mem.BufferSlice{mem.SliceBuffer(request)}, nil
}

func (codec) Unmarshal(data mem.BufferSlice, v any) error {
	response, ok := v.(*[]byte)
	if !ok {
		return fmt.Errorf("%T cannot hold an encoded response", v)
	}
	*response = data.Materialize()
	return nil
}
