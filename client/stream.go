package client

import (
	"context"
	"errors"
	"io"
	"sync"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// messagesPerStream is how long one server's turn lasts. gRPC balances streams,
// not messages, so a stream that lived for ever would load one server alone.
const messagesPerStream = 256

// A stream is one Multiplex RPC and the calls that await a reply on it.
type stream struct {
	rpc      cachev1.CacheService_MultiplexClient
	sendable int // messages left; only the sender uses it

	mu      sync.Mutex // guards the fields below
	pending map[uint64]*waiter
	ended   *failure
}

// openStream starts a stream, whose receiver joins running.
func openStream(ctx context.Context, stub cachev1.CacheServiceClient, running *sync.WaitGroup) (*stream, *Error) {
	rpc, err := stub.Multiplex(ctx)
	if err != nil {
		if ctx.Err() != nil {
			return nil, closedError()
		}
		e, _ := statusError(err)
		return nil, e
	}
	s := &stream{rpc: rpc, sendable: messagesPerStream, pending: map[uint64]*waiter{}}
	running.Go(func() { s.receive(ctx) })
	return s, nil
}

func (s *stream) usable() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.sendable > 0 && s.ended == nil
}

// send sends request, which holds the calls of batch.
func (s *stream) send(batch []*waiter, request encoded) {
	if ended := s.expect(batch); ended != nil {
		settleAll(batch, &failure{ended.err, unstarted})
		return
	}
	s.sendable--
	if s.rpc.SendMsg(request) != nil {
		s.sendable = 0 // the receiver learns why, and tells the callers
	}
	if s.sendable == 0 {
		_ = s.rpc.CloseSend() // never fails; the replies still owed arrive
	}
}

// expect records that batch awaits replies, unless the stream has ended.
func (s *stream) expect(batch []*waiter) (ended *failure) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ended == nil {
		for _, w := range batch {
			s.pending[w.id] = w
		}
	}
	return s.ended
}

func (s *stream) receive(ctx context.Context) {
	for served := false; ; served = true {
		response, err := s.rpc.Recv()
		switch {
		case err == nil:
			s.deliver(response.GetReplies())
		case ctx.Err() != nil:
			s.end(&failure{closedError(), lost})
			return
		default:
			s.end(streamFailure(err, served))
			return
		}
	}
}

func (s *stream) deliver(replies []*cachev1.Reply) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, reply := range replies {
		if w, ok := s.pending[reply.GetId()]; ok {
			delete(s.pending, w.id)
			w.settle(reply, nil)
		}
	}
}

func (s *stream) end(f *failure) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.ended = f
	for _, w := range s.pending {
		w.settle(nil, f)
	}
	s.pending = nil
}

// streamFailure says what the end of a stream means for its unanswered calls.
// Served tells whether the stream ever brought a response.
func streamFailure(err error, served bool) *failure {
	e, fromServer := statusError(err)
	if e.Reason == cachev1.Reason_REASON_DRAINING || !served && (fromServer || isRefusal(e.Code)) {
		return answer(e)
	}
	if errors.Is(err, io.EOF) {
		e.Message = "the server ended it without a reply"
	}
	return &failure{&Error{Code: codes.Unavailable, Message: "the stream broke: " + e.Message}, lost}
}
