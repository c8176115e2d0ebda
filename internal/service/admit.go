package service

import (
	"context"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// A unaryMethod is a generated handler, and the interceptor that it is to run, if any.
type unaryMethod struct {
	handler   grpc.MethodHandler
	intercept grpc.UnaryServerInterceptor
}

// admitUnary returns the innermost handler of a unary method. It charges for the
// RPC, reads its request, and encodes its response.
func (s *Service) admitUnary(info *grpc.UnaryServerInfo, method unaryMethod) grpc.UnaryHandler {
	shape, ours := requestShapes[info.FullMethod]
	if !ours {
		return func(ctx context.Context, _ any) (any, error) { return s.servePublic(ctx, info.Server, method) }
	}
	return func(ctx context.Context, _ any) (any, error) { return s.serveUnary(ctx, shape, method) }
}

// serveUnary serves a unary RPC of CacheService, whose request has that shape.
func (s *Service) serveUnary(ctx context.Context, shape wire.Shape, method unaryMethod) (any, error) {
	rpc, err := s.admission.Open(ctx, s.callerName(ctx), admission.Unary)
	if err != nil {
		return nil, err
	}
	defer rpc.Close()
	if !rpc.Calls.TryAcquire(1) {
		return nil, errTooManyCalls
	}
	defer rpc.Calls.Release(1)

	data, err := rpc.ReceiveOnly(s.config.Limits.requestLimit())
	if err != nil {
		return nil, err
	}
	response, err := method.handler(s, rpc, func(req any) error {
		charged, err := s.config.Limits.decode(req.(message), shape, data, &rpc.Bytes, int64(len(data)))
		rpc.Keep(charged)
		return err
	}, method.intercept)
	if err != nil {
		return nil, err
	}
	if mget, ok := response.(*cachev1.MGetResponse); ok && method.intercept == nil { // An interceptor may keep it.
		defer recycleMGetResponse(mget)
	}
	return rpc.Respond(response.(admission.Response))
}

// admitStream is the last of the server's own stream interceptors. It charges for the stream,
// and makes its messages go through admission.
func (s *Service) admitStream(server any, stream grpc.ServerStream, info *grpc.StreamServerInfo, handler grpc.StreamHandler) error {
	kind := admission.PublicStream
	if server == any(s) {
		kind = admission.Stream
	}
	rpc, err := s.admission.Open(stream.Context(), s.callerName(stream.Context()), kind)
	if err != nil {
		return err
	}
	defer rpc.Close()
	admitted := admittedStream{stream, rpc}
	if kind == admission.PublicStream {
		return handler(server, publicStream{admitted, info.IsClientStream})
	}
	return handler(server, admitted)
}

// An admittedStream is a stream whose context is its admission.RPC.
type admittedStream struct {
	grpc.ServerStream
	rpc *admission.RPC
}

func (s admittedStream) Context() context.Context { return s.rpc }

// publicLimit is the size limit of the public services, health and reflection,
// which need no credential. Their requests hold one name.
var publicLimit = admission.SizeLimit{Bytes: 4 << 10, Source: "for health and reflection"}

// servePublic serves a unary RPC of a public service. It does not count as a
// call, so that a server at its limit still answers health checks.
func (s *Service) servePublic(ctx context.Context, server any, method unaryMethod) (any, error) {
	rpc, err := s.admission.Open(ctx, s.callerName(ctx), admission.PublicUnary)
	if err != nil {
		return nil, err
	}
	defer rpc.Close()
	response, err := method.handler(server, rpc, func(req any) error { return receiveOnlyPublic(rpc, req) }, method.intercept)
	if err != nil {
		return nil, err
	}
	return rpc.Respond(reflected{response.(proto.Message)})
}

func receiveOnlyPublic(rpc *admission.RPC, req any) error {
	data, err := rpc.ReceiveOnly(publicLimit)
	if err != nil {
		return err
	}
	return invalidMessage(proto.Unmarshal(data, req.(proto.Message)))
}

// A publicStream is a stream of a public service.
type publicStream struct {
	admittedStream
	manyRequests bool
}

func (s publicStream) RecvMsg(req any) error {
	if !s.manyRequests {
		return receiveOnlyPublic(s.rpc, req)
	}
	data, _, err := s.rpc.Receive(publicLimit)
	if err != nil {
		return err
	}
	defer s.rpc.Bytes.Release(int64(len(data)))
	return invalidMessage(proto.Unmarshal(data, req.(proto.Message)))
}

// SendMsg returns once the response is written, so that a stream holds only one.
func (s publicStream) SendMsg(response any) error {
	var err error
	send := func() { err = s.send(reflected{response.(proto.Message)}) }
	if !s.manyRequests {
		send()
	} else if refused := s.rpc.WhilePaused(send); refused != nil {
		return refused
	}
	return err
}

func (s publicStream) send(response admission.Response) error {
	size := int64(response.SizeVT())
	if !s.rpc.Bytes.TryAcquire(size) {
		return errTooManyBytes
	}
	message, _, err := s.rpc.Encode(response, size)
	if err != nil {
		return err
	}
	defer s.rpc.Flush()
	return s.ServerStream.SendMsg(message)
}

// reflected gives any protobuf message the methods of an admission.Response.
type reflected struct{ proto.Message }

func (m reflected) SizeVT() int { return proto.Size(m.Message) }

func (m reflected) MarshalToSizedBufferVT(buffer []byte) (int, error) {
	data, err := proto.MarshalOptions{}.MarshalAppend(buffer[:0], m.Message)
	return len(data), err
}
