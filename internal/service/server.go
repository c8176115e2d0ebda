package service

import (
	"context"
	"net"
	"slices"

	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/auth"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/recovery"
	"github.com/grpc-ecosystem/go-grpc-middleware/v2/interceptors/selector"
	"google.golang.org/grpc"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A Server is a gRPC server on which every connection, and every RPC of every
// service, is charged to the memory budget.
type Server struct {
	*grpc.Server
	service *Service
	unary   []grpc.UnaryServerInterceptor
}

// NewServer returns a server on which s is registered.
func (s *Service) NewServer(options ...grpc.ServerOption) *Server {
	// From the outside in. Observing comes first, so that it sees every error,
	// including a panic's. Authentication comes before the request is read.
	recovered := recovery.WithRecoveryHandler(s.recovered)
	unary := []grpc.UnaryServerInterceptor{s.observeUnary, recovery.UnaryServerInterceptor(recovered)}
	stream := []grpc.StreamServerInterceptor{s.observeStream, recovery.StreamServerInterceptor(recovered)}
	if s.config.Callers != nil {
		match := selector.MatchFunc(requiresAuth)
		unary = append(unary, selector.UnaryServerInterceptor(auth.UnaryServerInterceptor(s.authenticate), match))
		stream = append(stream, selector.StreamServerInterceptor(auth.StreamServerInterceptor(s.authenticate), match))
	}
	options = append(slices.Concat(options, s.admission.ServerOptions()), grpc.ChainStreamInterceptor(append(stream, s.admitStream)...))
	server := &Server{grpc.NewServer(options...), s, unary}
	server.RegisterService(&cachev1.CacheService_ServiceDesc, s)
	return server
}

// RegisterService registers a service, and wraps each unary method in the
// interceptors itself. gRPC would read the request before they could refuse it,
// and would build their chain anew for each call.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, implementation any) {
	late := *desc
	late.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		info := &grpc.UnaryServerInfo{Server: implementation, FullMethod: "/" + desc.ServiceName + "/" + method.MethodName}
		handler := s.service.admitUnary(info, method.Handler)
		for _, intercept := range slices.Backward(s.unary) {
			next := handler
			handler = func(ctx context.Context, _ any) (any, error) { return intercept(ctx, nil, info, next) }
		}
		late.Methods[i].Handler = func(_ any, ctx context.Context, _ func(any) error, _ grpc.UnaryServerInterceptor) (any, error) {
			return handler(ctx, nil)
		}
	}
	s.Server.RegisterService(&late, implementation)
}

// Serve serves the connections of l for which there is room.
func (s *Server) Serve(l net.Listener) error { return s.Server.Serve(s.service.admission.Listener(l)) }
