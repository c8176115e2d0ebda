package scripted

import (
	"errors"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A Stream is one Multiplex RPC.
type Stream struct {
	Headers metadata.MD
	// HalfClosed is set if the client ended its side, and Ended once the RPC is over.
	HalfClosed, Ended atomic.Bool

	rpc     cachev1.CacheService_MultiplexServer
	sending sync.Mutex

	mu       sync.Mutex // guards requests
	requests []*cachev1.MultiplexRequest
}

// Send sends a message. Any goroutine may call it.
func (s *Stream) Send(response *cachev1.MultiplexResponse) error {
	s.sending.Lock()
	defer s.sending.Unlock()
	return s.rpc.Send(response)
}

// Requests returns the messages received so far.
func (s *Stream) Requests() []*cachev1.MultiplexRequest {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.requests)
}

func (s *Stream) receive() (*cachev1.MultiplexRequest, error) {
	request, err := s.rpc.Recv()
	if err != nil {
		s.HalfClosed.Store(errors.Is(err, io.EOF))
		return nil, err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	s.requests = append(s.requests, request)
	return request, nil
}
