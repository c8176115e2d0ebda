// Package scripted is a CacheService whose answers a test chooses. It records the
// calls that it receives, and can cut or freeze its connections.
package scripted

import (
	"cmp"
	"net"
	"slices"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// AllFeatures is the header slotgate-features of a current server.
const AllFeatures = "packed-gets,call-traces,execute,all-calls,cancel,goodbye,batch-leases,increment-if-present,tracking"

// NoFeatures stands for the lack of that header.
const NoFeatures = "none"

// Options describe a server.
type Options struct {
	Script Script // Echo if nil
	// Features are AllFeatures if empty. With NoFeatures, headers are sent with the first
	// reply, as by the first release.
	Features string
	// OnPing, if not nil, runs before a ping is answered. An error ends its stream.
	OnPing func(Call) error
	// Trust is that of each ping, and Keep how long a hit of a tracked Get may be kept.
	Trust, Keep   time.Duration
	Network, Addr string // a free TCP port of 127.0.0.1 if empty
	GRPC          []grpc.ServerOption
}

// A Call is a request that the server received, in any form.
type Call struct {
	*cachev1.Call
	N                 int // its position among the server's calls, from 1
	Packed, Unary     bool
	Tracked, FailFast bool        // as its PackedGets says
	Headers           metadata.MD // of its RPC
	Server            *Server

	Stream *Stream // nil if the call is unary
}

// Answer sends the reply to a batched call that its script left unanswered, in a
// message of its own.
func (c Call) Answer(reply *cachev1.Reply) error {
	response := new(cachev1.MultiplexResponse)
	addReply(response, c, reply)
	return c.Stream.Send(response)
}

// A Server serves Multiplex, and the unary Get, Set and Execute.
type Server struct {
	Addr string
	*listener

	options Options
	grpc    *grpc.Server
	serving sync.WaitGroup

	mu           sync.Mutex // guards the fields below
	calls        []Call
	streams      []*Stream
	messageSizes []int
}

// Start starts a server that stops when the test ends.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	inner, err := net.Listen(cmp.Or(options.Network, "tcp"), cmp.Or(options.Addr, "127.0.0.1:0"))
	if err != nil {
		t.Fatal(err)
	}
	if options.Script == nil {
		options.Script = Echo
	}
	options.Features = cmp.Or(options.Features, AllFeatures)
	s := &Server{
		Addr:     inner.Addr().String(),
		listener: newListener(inner),
		options:  options,
		grpc:     grpc.NewServer(append(options.GRPC, grpc.WaitForHandlers(true))...),
	}
	cachev1.RegisterCacheServiceServer(s.grpc, service{server: s})
	s.serving.Go(func() { _ = s.grpc.Serve(s.listener) }) // Stop is what ends it
	t.Cleanup(s.Stop)
	return s
}

// Stop closes the server's port and connections.
func (s *Server) Stop() {
	s.Thaw()
	s.grpc.Stop()
	s.serving.Wait()
}

// Calls returns the calls received so far, without the pings.
func (s *Server) Calls() []Call {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.calls)
}

// Streams returns the streams opened so far.
func (s *Server) Streams() []*Stream {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.streams)
}

func (s *Server) recordStream(stream *Stream) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.streams = append(s.streams, stream)
}

// MessageSizes returns the size of each message with calls other than pings.
func (s *Server) MessageSizes() []int {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.messageSizes)
}

func (s *Server) recordMessage(request *cachev1.MultiplexRequest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.messageSizes = append(s.messageSizes, request.SizeVT())
}

func (s *Server) run(call Call) (*cachev1.Reply, error) {
	s.mu.Lock()
	call.N, call.Server = len(s.calls)+1, s
	s.calls = append(s.calls, call)
	s.mu.Unlock()
	return s.options.Script(call)
}
