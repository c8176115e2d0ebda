package client

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// features are the optional parts of Multiplex that a server supports.
type features struct{ packedGets, callTraces, execute bool }

// A stream is one Multiplex RPC and the calls that await a reply on it.
type stream struct {
	rpc grpc.ClientStream
	// ctx ends with the stream. It replaces rpc.Context, which would stop gRPC
	// from reopening a stream that a server refused before reading it.
	ctx       context.Context
	cancel    context.CancelFunc
	selection *selection
	features  atomic.Pointer[features] // none until the response headers arrive
	nextID    uint64                   // used only by the sender

	mu      sync.Mutex // guards the fields below
	pending map[uint64]*waiter
	ended   *failure
}

func openStream(servers *pool, selected *selection) (*stream, *Error) {
	ctx, cancel := context.WithCancel(servers.route(servers.ctx, selected))
	rpc, err := servers.conn.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
		cachev1.CacheService_Multiplex_FullMethodName)
	if err != nil {
		cancel()
		return nil, servers.connectionError(err)
	}
	s := &stream{rpc: rpc, ctx: ctx, cancel: cancel, selection: selected, nextID: 1, pending: map[uint64]*waiter{}}
	s.features.Store(new(features))
	return s, nil
}

// readFeatures waits for the response headers. It returns false if the stream
// ended without them.
func (s *stream) readFeatures() (features, bool) {
	headers, _ := s.rpc.Header() // receive gets the error
	var offered features
	for name := range strings.SplitSeq(strings.Join(headers["slotgate-features"], ","), ",") {
		switch strings.TrimSpace(name) {
		case "packed-gets":
			offered.packedGets = true
		case "call-traces":
			offered.callTraces = true
		case "execute":
			offered.execute = true
		}
	}
	s.features.Store(&offered)
	return offered, headers != nil
}

// send sends batch as one message. It may reorder batch.
func (s *stream) send(batch []*waiter) {
	message := encodeRequest(batch, s.nextID, s.features.Load().packedGets, time.Now())
	if ended := s.addPending(batch); ended != nil {
		failAll(batch, &failure{ended.err, notStarted})
		return
	}
	if s.rpc.SendMsg(encoded(message)) != nil {
		s.selection.end() // receive gets the cause, and fails the calls
	}
}

// addPending records that batch awaits replies, unless the stream has ended.
func (s *stream) addPending(batch []*waiter) (ended *failure) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended == nil {
		for _, w := range batch {
			w.body = nil
			s.pending[s.nextID] = w
			s.nextID++
		}
	}
	return s.ended
}

// closeSend tells the server that no more calls come. Pending ones are still answered.
func (s *stream) closeSend() {
	_ = s.rpc.CloseSend() // never fails
}

// receive delivers replies until the stream ends. The context is the client's.
func (s *stream) receive(ctx context.Context) {
	defer s.cancel()
	var message cachev1.MultiplexResponse
	for served := false; ; served = true {
		clear(message.HitValues) // The slices of packed Gets are used again.
		message = cachev1.MultiplexResponse{HitIds: message.HitIds[:0], HitValues: message.HitValues[:0]}
		err := s.rpc.RecvMsg(&message)
		if err == nil {
			s.selection.heardFrom()
			err = s.deliver(&message)
		}
		switch {
		case err == nil:
		case ctx.Err() != nil:
			s.end(&failure{closedError(), lost})
			return
		default:
			s.end(streamFailure(err, served))
			return
		}
	}
}

func (s *stream) hasPending() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return len(s.pending) > 0
}

// abandonReads fails the pending reads, so that they are sent to another server.
// Writes keep waiting, because this server may still run them.
func (s *stream) abandonReads() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for id, w := range s.pending {
		if w.effect == read {
			delete(s.pending, id)
			w.fail(&failure{errSilent, lost})
		}
	}
}

func (s *stream) end(f *failure) {
	s.selection.end()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = f
	for _, w := range s.pending {
		w.fail(f)
	}
	s.pending = nil
}

// streamFailure says what the end of a stream means for its unanswered calls.
// Served tells whether the stream ever received a response.
func streamFailure(err error, served bool) *failure {
	e, fromServer := statusError(err)
	if e.Reason == cachev1.Reason_REASON_DRAINING || !served && (fromServer || isRefusal(e.Code)) {
		return serverFailure(e)
	}
	if errors.Is(err, io.EOF) {
		e.Message = "the server ended it without a reply"
	}
	return &failure{&Error{Code: codes.Unavailable, Message: "the stream broke: " + e.Message}, lost}
}
