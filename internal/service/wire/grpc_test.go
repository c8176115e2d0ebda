package wire

// These tests fail if an upgrade of grpc-go changes what this package relies on.

import (
	"context"
	"errors"
	"io"
	"net"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/mem"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/wrapperspb"
)

// A testServer hands the server's side of each RPC to the test.
type testServer struct {
	net.Listener
	t           *testing.T
	conn        *grpc.ClientConn
	opened      chan grpc.ServerStream
	readOnReady atomic.Bool
}

type watchedSocket struct {
	*Socket
	used *atomic.Bool
}

func (s watchedSocket) ReadOnReady(size int, pool mem.BufferPool) (*[]byte, int, error) {
	s.used.Store(true)
	return s.Socket.ReadOnReady(size, pool)
}

func (s *testServer) Accept() (net.Conn, error) {
	conn, err := s.Listener.Accept()
	if err != nil {
		return nil, err
	}
	return watchedSocket{NewSocket(conn), &s.readOnReady}, nil
}

func startServer(t *testing.T) *testServer {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &testServer{Listener: listener, t: t, opened: make(chan grpc.ServerStream)}
	server := grpc.NewServer(grpc.ForceServerCodecV2(Codec{}), grpc.UnknownServiceHandler(func(_ any, stream grpc.ServerStream) error {
		s.opened <- stream
		<-stream.Context().Done()
		return nil
	}))
	go func() { _ = server.Serve(s) }()
	t.Cleanup(server.Stop)
	s.conn, err = grpc.NewClient(listener.Addr().String(),
		grpc.WithTransportCredentials(insecure.NewCredentials()), grpc.WithStaticStreamWindowSize(64<<10))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { s.conn.Close() })
	return s
}

func (s *testServer) open(options ...grpc.CallOption) (grpc.ClientStream, grpc.ServerStream, *Stream) {
	client, err := s.conn.NewStream(s.t.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, "/test.Test/Test", options...)
	if err != nil {
		s.t.Fatal(err)
	}
	server := <-s.opened
	stream, err := StreamOf(server.Context())
	if err != nil {
		s.t.Fatal(err)
	}
	return client, server, &stream
}

func TestAMessageIsReadAfterItsHeaderAndNotInflated(t *testing.T) {
	s, sent := startServer(t), wrapperspb.String(strings.Repeat("x", 1<<20))
	client, _, stream := s.open(grpc.UseCompressor(gzip.Name))
	if err := errors.Join(client.SendMsg(sent), client.CloseSend()); err != nil {
		t.Fatal(err)
	}
	header, err := stream.ReadHeader()
	if err != nil || !header.Gzipped || header.Size > 10<<10 {
		t.Fatalf("got %+v, %v", header, err)
	}
	data := make([]byte, header.Size)
	if err := stream.ReadFull(data); err != nil || InflatedSize(data) != proto.Size(sent) {
		t.Errorf("read a message of %d bytes, with %v", InflatedSize(data), err)
	}
	if _, err := stream.ReadHeader(); !errors.Is(err, io.EOF) {
		t.Errorf("after the last message: %v", err)
	}
	if !s.readOnReady.Load() {
		t.Error("gRPC no longer calls ReadOnReady, so each idle connection holds a read buffer")
	}
}

func TestEndInterruptsARead(t *testing.T) {
	client, _, stream := startServer(t).open()
	go stream.End(status.New(codes.Aborted, "ended"))
	if _, err := stream.ReadHeader(); err == nil {
		t.Error("the read succeeded")
	}
	if err := client.RecvMsg(new(wrapperspb.StringValue)); status.Code(err) != codes.Aborted {
		t.Errorf("the client got %v", err)
	}
}

type freedChannel chan int

func (c freedChannel) Freed(capacity int) {
	if capacity > 0 {
		c <- capacity
	}
}

func TestResetFreesAnUnreadMessageAndKeepsTheConnection(t *testing.T) {
	s := startServer(t)
	_, _, neighbor := s.open()
	// With gzip, gRPC would free the message as soon as it had compressed it.
	client, server, stream := s.open(grpc.UseCompressor(gzip.Name))
	freed := make(freedChannel, 1)
	if err := server.SendMsg(NewBuffer(2<<20, 2<<20).Message(freed)); err != nil {
		t.Fatal(err)
	}
	if _, err := client.Header(); err != nil || len(freed) > 0 {
		t.Fatalf("the message was freed before it was read, or: %v", err)
	}
	if err := stream.Reset(); err != nil {
		t.Fatal(err)
	}
	select {
	case <-freed:
	case <-time.After(time.Minute):
		t.Fatal("the message was not freed")
	}
	if err := client.RecvMsg(new(wrapperspb.StringValue)); status.Code(err) != codes.Internal {
		t.Errorf("the client got %v", err)
	}
	if neighbor.transport.(interface{ Context() context.Context }).Context().Err() != nil {
		t.Error("another stream of the connection ended too")
	}
}
