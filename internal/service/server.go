package service

import (
	"context"
	"net"
	"slices"
	"sync"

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

// NewServer returns a server on which s is registered. The interceptors among options run
// after authentication and admission, and the unary ones get the decoded request. The one
// exception is grpc.StreamInterceptor, which gRPC puts first: use grpc.ChainStreamInterceptor.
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
	own := grpc.ChainStreamInterceptor(append(stream, s.admitStream)...)
	options = slices.Concat([]grpc.ServerOption{own}, options, s.admission.ServerOptions())
	server := &Server{grpc.NewServer(options...), s, unary}
	server.RegisterService(&cachev1.CacheService_ServiceDesc, s)
	return server
}

// RegisterService registers a service, and wraps each unary method in the server's
// own interceptors itself. gRPC would read the request before they could refuse it,
// and would build their chain anew for each call.
func (s *Server) RegisterService(desc *grpc.ServiceDesc, implementation any) {
	late := *desc
	late.Methods = slices.Clone(desc.Methods)
	for i, method := range desc.Methods {
		info := &grpc.UnaryServerInfo{Server: implementation, FullMethod: "/" + desc.ServiceName + "/" + method.MethodName}
		var (
			build   sync.Once
			handler grpc.UnaryHandler
		)
		// gRPC shows the interceptors of its options only to a call. They are the same for all.
		late.Methods[i].Handler = func(_ any, ctx context.Context, _ func(any) error, ofOptions grpc.UnaryServerInterceptor) (any, error) {
			build.Do(func() { handler = s.wrap(info, s.service.admitUnary(info, unaryMethod{method.Handler, ofOptions})) })
			return handler(ctx, nil)
		}
	}
	s.Server.RegisterService(&late, implementation)
}

func (s *Server) wrap(info *grpc.UnaryServerInfo, handler grpc.UnaryHandler) grpc.UnaryHandler {
	for _, intercept := range slices.Backward(s.unary) {
		next := handler
		handler = func(ctx context.Context, _ any) (any, error) { return intercept(ctx, nil, info, next) }
	}
	return handler
}

// Serve serves the connections of l for which there is room.
func (s *Server) Serve(l net.Listener) error { return s.Server.Serve(s.service.admission.Listener(l)) }

// EndHandshakes returns once no connection is in its handshake. The listener must be closed.
func (s *Server) EndHandshakes() { s.service.admission.EndHandshakes() }
