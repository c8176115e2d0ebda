package service

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"slices"

	"google.golang.org/grpc"
	"google.golang.org/grpc/mem"
)

// gRPC reads a whole request before any interceptor can refuse it, so a burst
// of large ones could fill the memory whatever the limits. Here a unary request
// is read last instead: after its caller is known, and its announced size has
// found room.

// A rawStream is what grpc-go's transport stream offers beyond its interface.
// Should it cease to, requests are read early again, and a test fails.
type rawStream interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	RecvCompress() string
}

func rawStreamOf(ctx context.Context) rawStream {
	stream, ok := grpc.ServerTransportStreamFromContext(ctx).(rawStream)
	if !ok || stream.RecvCompress() != "" && stream.RecvCompress() != "identity" {
		return nil
	}
	return stream
}

// receivingLate returns desc with handlers that leave the request to receive.
func receivingLate(desc grpc.ServiceDesc) *grpc.ServiceDesc {
	desc.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		desc.Methods[i].Handler = func(server any, ctx context.Context, decode func(any) error, chain grpc.UnaryServerInterceptor) (any, error) {
			if rawStreamOf(ctx) != nil {
				decode = func(any) error { return nil }
			}
			return method.Handler(server, ctx, decode, chain)
		}
	}
	return &desc
}

// receive admits a call, and fills in its request.
func (s *Service) admitUnary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	if info.Server != any(s) {
		return handler(ctx, req)
	}
	if !s.calls.TryAcquire(1) {
		return nil, errTooManyCalls
	}
	defer s.calls.Release(1)

	request, stream := req.(message), rawStreamOf(ctx)
	size, err := announcedSize(stream, request)
	if err != nil {
		return nil, err
	}
	if err := checkSize(field{name: "request"}, size, s.config.Limits.RequestSize, "--max-request-size"); err != nil {
		return nil, err
	}
	if size >= chargedSize { // The limit on calls bounds the smaller ones.
		if !s.uploads.TryAcquire(int64(size)) {
			return nil, errTooManyBytes
		}
		defer s.uploads.Release(int64(size))
	}
	if stream != nil {
		if err := s.read(stream, size, request); err != nil {
			return nil, err
		}
	}
	return handler(ctx, req)
}

// A message's header is a flag for compression and four bytes of length.
const headerSize = 5

var errFraming = badRequest(field{name: "request"}, "a unary call takes exactly one message, compressed only if it says how")

func announcedSize(stream rawStream, request message) (int, error) {
	if stream == nil {
		return request.SizeVT(), nil
	}
	var header [headerSize]byte
	if err := stream.ReadMessageHeader(header[:]); err != nil || header[0] != 0 {
		return 0, framingError(err)
	}
	return int(binary.BigEndian.Uint32(header[1:])), nil
}

func (s *Service) read(stream rawStream, size int, request message) error {
	data, err := stream.Read(size)
	if err != nil {
		return framingError(err)
	}
	wire := data.Materialize()
	data.Free()
	var next [headerSize]byte
	if err := stream.ReadMessageHeader(next[:]); !errors.Is(err, io.EOF) {
		return framingError(err)
	}
	return s.config.Limits.decode(request, wire)
}

func framingError(err error) error {
	if err == nil || errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return errFraming
	}
	return err
}
