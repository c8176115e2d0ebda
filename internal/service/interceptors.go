package service

import (
	"context"
	"errors"
	"fmt"
	"runtime/debug"
	"time"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/selector"
	"google.golang.org/grpc"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// NewServer returns a gRPC server on which s is registered.
func (s *Service) NewServer(options ...grpc.ServerOption) *grpc.Server {
	// From the outside in: observe sees every error, a panic's too; and a
	// stranger is turned away before receive gives its request any memory.
	recovered := recovery.WithRecoveryHandler(s.recovered)
	unary := []grpc.UnaryServerInterceptor{s.observeUnary, recovery.UnaryServerInterceptor(recovered)}
	stream := []grpc.StreamServerInterceptor{s.observeStream, recovery.StreamServerInterceptor(recovered)}
	if s.config.Callers != nil {
		match := selector.MatchFunc(requiresAuth)
		unary = append(unary, selector.UnaryServerInterceptor(auth.UnaryServerInterceptor(s.authenticate), match))
		stream = append(stream, selector.StreamServerInterceptor(auth.StreamServerInterceptor(s.authenticate), match))
	}
	unary = append(unary, s.admitUnary)

	server := grpc.NewServer(append(options,
		grpc.ChainUnaryInterceptor(unary...),
		grpc.ChainStreamInterceptor(stream...),
		grpc.ForceServerCodecV2(codec{&s.bytes}),
		grpc.MaxRecvMsgSize(s.config.Limits.RequestSize),
	)...)
	server.RegisterService(receivingLate(cachev1.CacheService_ServiceDesc), s)
	return server
}

func (s *Service) observeUnary(ctx context.Context, req any, info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) (any, error) {
	method, ours := methodNamed[info.FullMethod]
	if !ours {
		return handler(ctx, req)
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
		return s.untilDrained(func() error { return handler(server, stream) })
	}
	start := time.Now()
	err := handler(server, stream)
	if f := s.ended(stream.Context(), method, err, time.Since(start)); f != nil {
		return f
	}
	return nil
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

// lastWord is the time that a health Watch gets to send NOT_SERVING.
const lastWord = 100 * time.Millisecond

// untilDrained runs the handler of a health or reflection stream, which would
// otherwise keep the server from stopping for as long as its client likes.
func (s *Service) untilDrained(handler func() error) error {
	result := make(chan error, 1)
	go func() { result <- handler() }()
	select {
	case err := <-result:
		return err
	case <-s.draining:
		time.Sleep(lastWord)
		return errDraining
	}
}

var errPanic = errors.New("the server has a bug; its log has the details")

func (s *Service) recovered(cause any) error {
	s.config.Log.Error("a call panicked", "panic", fmt.Sprint(cause), "stack", string(debug.Stack()))
	return errPanic
}
