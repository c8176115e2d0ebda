// Package wire reads and writes gRPC messages with few copies, and lets its
// user see a message's size before any memory is allocated for it.
//
// All use of grpc-go's non-public interfaces is in this package: in stream.go,
// reset.go and socket.go. Its tests fail if an upgrade removes any of them.
package wire

import (
	"context"
	"encoding/binary"
	"errors"
	"io"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
)

// transportStream is the methods of grpc-go's transport.ServerStream that this
// package uses. The public RecvMsg reads and inflates a whole message before
// its caller can refuse it.
type transportStream interface {
	ReadMessageHeader(header []byte) error
	Read(n int) (mem.BufferSlice, error)
	RecvCompress() string
	SetSendCompress(name string) error
	WriteStatus(*status.Status) error
}

// A Stream is the HTTP/2 stream of one RPC. Only one goroutine may read from it.
type Stream struct {
	transport transportStream
	// header is a flag for compression and four bytes of length.
	header [5]byte
}

var (
	// ErrFraming reports a request that is not a valid sequence of gRPC messages.
	ErrFraming = errors.New("a message is missing, extra or cut short, or is compressed without saying how")

	errUnsupported = errors.New("this version of grpc-go does not give access to its transport stream")
)

// StreamOf returns the stream of the RPC that ctx belongs to. It turns off the
// compression of responses, which gRPC does into buffers that cannot be counted.
func StreamOf(ctx context.Context) (Stream, error) {
	transport, ok := grpc.ServerTransportStreamFromContext(ctx).(transportStream)
	if !ok {
		return Stream{}, errUnsupported
	}
	if transport.RecvCompress() != "" {
		_ = transport.SetSendCompress("") // It fails only if the stream has ended.
	}
	return Stream{transport: transport}, nil
}

// A Header precedes each message.
type Header struct {
	Size    int
	Gzipped bool
}

// ReadHeader waits for the next message. It returns io.EOF after the last one.
func (s *Stream) ReadHeader() (Header, error) {
	if err := s.transport.ReadMessageHeader(s.header[:]); errors.Is(err, io.ErrUnexpectedEOF) {
		return Header{}, ErrFraming
	} else if err != nil {
		return Header{}, err
	}
	flag, name := s.header[0], s.transport.RecvCompress()
	if flag > 1 || flag == 1 && (name == "" || name == encoding.Identity) {
		return Header{}, ErrFraming
	}
	return Header{Size: int(binary.BigEndian.Uint32(s.header[1:])), Gzipped: flag == 1}, nil
}

// ReadFull fills part with the next bytes of a message. gRPC lets the client
// send len(part) bytes beyond the stream's window.
func (s *Stream) ReadFull(part []byte) error {
	data, err := s.transport.Read(len(part))
	if errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) {
		return ErrFraming
	}
	data.CopyTo(part)
	data.Free()
	return err
}

// Discard drops all that the client sends, until the stream ends.
func (s *Stream) Discard() {
	const step = 16 << 10
	for {
		data, err := s.transport.Read(step)
		data.Free()
		if err != nil {
			return
		}
	}
}

// End ends the RPC with a status, and interrupts its reads. The status follows
// the messages that have been sent. Any goroutine may call it.
func (s *Stream) End(st *status.Status) {
	_ = s.transport.WriteStatus(st) // It fails only if the connection has closed.
}
