package service

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"google.golang.org/grpc"
)

// observeUnary counts and logs the calls of CacheService, and gives every error its status.
func (s *Service) observeUnary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	method, ours := methodNamed[info.FullMethod]
	if !ours {
		response, err := handler(ctx, req)
		return response, asStatus(err)
	}
	start := time.Now()
	response, err := handler(ctx, req)
	if f := s.ended(ctx, method, err, time.Since(start)); f != nil {
		return nil, f
	}
	return response, nil
}

func (s *Service) observeStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	method, ours := methodNamed[info.FullMethod]
	if !ours {
		return asStatus(s.untilDrained(func() error { return handler(server, stream) }))
	}
	start := time.Now()
	err := handler(server, stream)
	if f := s.ended(stream.Context(), method, err, time.Since(start)); f != nil {
		return f
	}
	return nil
}

// asStatus classifies err, which may be nil.
func asStatus(err error) error {
	if err == nil {
		return nil
	}
	return classify(err)
}

// ended counts and logs a call, and returns its failure or nil.
func (s *Service) ended(ctx context.Context, method Method, err error, took time.Duration) (f *statusError) {
	if err != nil {
		f = classify(err)
	}
	s.Stats.count(method, f, took, 1)
	s.callLog.record(ctx, method, f, took)
	return f
}

// lastHealthUpdate is the time that a health Watch gets to send NOT_SERVING.
const lastHealthUpdate = 100 * time.Millisecond

// untilDrained runs the handler of a health or reflection stream, which would
// otherwise keep the server from stopping for as long as its client likes.
func (s *Service) untilDrained(handler func() error) error {
	result := make(chan error, 1)
	go func() { result <- handler() }()
	select {
	case err := <-result:
		return err
	case <-s.draining:
		time.Sleep(lastHealthUpdate)
		return errDraining
	}
}

var errPanic = errors.New("the server has a bug; its log has the details")

func (s *Service) recovered(cause any) error {
	s.config.Log.Error("a call panicked", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
	return errPanic
}
