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
	"github.com/slotgate/slotgate/internal/service/admission"
)

// A Server is a gRPC server on which every connection, and every RPC of every
// service, is charged to the memory budget.
type Server struct {
	*grpc.Server
	admission *admission.Controller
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
	interceptors := []grpc.ServerOption{
		grpc.ChainUnaryInterceptor(append(unary, s.admitUnary)...),
		grpc.ChainStreamInterceptor(append(stream, s.admitStream)...),
	}
	server := &Server{grpc.NewServer(slices.Concat(options, s.admission.ServerOptions(), interceptors)...), s.admission}
	server.RegisterService(&cachev1.CacheService_ServiceDesc, s)
	return server
}

// RegisterService registers a service, with unary handlers that do not read the
// request. gRPC would read it before any interceptor could refuse it, so
// admitUnary reads it instead.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, implementation any) {
	late := *desc
	late.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		late.Methods[i].Handler = func(server any, ctx context.Context, _ func(any) error, chain grpc.UnaryServerInterceptor) (any, error) {
			return method.Handler(server, ctx, func(any) error { return nil }, chain)
		}
	}
	s.Server.RegisterService(&late, implementation)
}

// Serve serves the connections of l for which there is room.
func (s *Server) Serve(l net.Listener) error { return s.Server.Serve(s.admission.Listener(l)) }
