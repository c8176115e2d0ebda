package scripted

import (
	"context"
	"math"
	"slices"
	"strings"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

type service struct {
	cachev1.UnimplementedCacheServiceServer
	server *Server
}

// Multiplex answers each message in reverse order, and adds a reply that no call
// awaits. A client must cope with both.
func (s service) Multiplex(rpc cachev1.CacheService_MultiplexServer) error {
	stream := &Stream{rpc: rpc}
	stream.Headers, _ = metadata.FromIncomingContext(rpc.Context())
	s.server.recordStream(stream)
	defer stream.Ended.Store(true)
	if features := s.server.options.Features; features != NoFeatures {
		if err := rpc.SendHeader(metadata.Pairs("slotgate-features", features)); err != nil {
			return err
		}
	}
	for {
		request, err := stream.receive()
		if err != nil {
			return nil // the client half-closed or left
		}
		calls := unpack(request)
		if slices.ContainsFunc(calls, func(call Call) bool { return call.GetPing() == nil }) {
			s.server.recordMessage(request)
		}
		response := new(cachev1.MultiplexResponse)
		for _, call := range slices.Backward(calls) {
			call.Headers, call.Stream, call.Server = stream.Headers, stream, s.server
			run := s.server.run
			if call.GetPing() != nil {
				run = s.ping
			}
			reply, err := run(call)
			if err != nil {
				return err
			}
			addReply(response, call, reply)
		}
		if response.SizeVT() == 0 {
			continue
		}
		response.Replies = append(response.Replies, &cachev1.Reply{Id: math.MaxInt32})
		if err := stream.Send(response); err != nil {
			return err
		}
	}
}

func (s service) ping(call Call) (*cachev1.Reply, error) {
	options := &s.server.options
	if options.OnPing != nil {
		if err := options.OnPing(call); err != nil {
			return nil, err
		}
	}
	if !strings.Contains(options.Features, "all-calls") {
		return ReplyWith(codes.InvalidArgument, cachev1.Reason_REASON_BAD_REQUEST)(call)
	}
	return &cachev1.Reply{Response: &cachev1.Reply_Ping{Ping: &cachev1.PingResponse{Trust: durationpb.New(options.Trust)}}}, nil
}

func unpack(request *cachev1.MultiplexRequest) (calls []Call) {
	for _, call := range request.Calls {
		calls = append(calls, Call{Call: call})
	}
	for _, gets := range request.PackedGets {
		for i, key := range gets.Keys {
			calls = append(calls, Call{Packed: true, Tracked: gets.Track, FailFast: gets.FailFast, Call: &cachev1.Call{
				Id:          gets.FirstId + uint64(i),
				Timeout:     gets.Timeout,
				Traceparent: gets.Traceparent,
				Tracestate:  gets.Tracestate,
				Request:     &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: key, Consistency: gets.Consistency}},
			}})
		}
	}
	return calls
}

func addReply(response *cachev1.MultiplexResponse, call Call, reply *cachev1.Reply) {
	switch get := reply.GetGet(); {
	case reply == nil:
	case !call.Packed || get == nil:
		reply.Id = call.Id
		response.Replies = append(response.Replies, reply)
	case get.Found:
		response.HitIds, response.HitValues = append(response.HitIds, call.Id), append(response.HitValues, get.Value)
		if strings.Contains(strings.Join(call.Headers["slotgate-features"], ","), "tracking") && strings.Contains(call.Server.options.Features, "tracking") {
			var keep time.Duration
			if call.Tracked {
				keep = call.Server.options.Keep
			}
			response.HitKeepMs = append(response.HitKeepMs, uint32(keep.Milliseconds()))
		}
	default:
		response.MissIds = append(response.MissIds, call.Id)
	}
}

func (s service) unary(ctx context.Context, call *cachev1.Call) (*cachev1.Reply, error) {
	headers, _ := metadata.FromIncomingContext(ctx)
	reply, err := s.server.run(Call{Call: call, Unary: true, Headers: headers})
	if e := reply.GetError(); e != nil {
		return nil, statusError(codes.Code(e.Code), e.Reason)
	}
	if reply == nil && err == nil {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return reply, err
}

func (s service) Get(ctx context.Context, r *cachev1.GetRequest) (*cachev1.GetResponse, error) {
	reply, err := s.unary(ctx, &cachev1.Call{Request: &cachev1.Call_Get{Get: r}})
	return reply.GetGet(), err
}

func (s service) Set(ctx context.Context, r *cachev1.SetRequest) (*cachev1.SetResponse, error) {
	reply, err := s.unary(ctx, &cachev1.Call{Request: &cachev1.Call_Set{Set: r}})
	return reply.GetSet(), err
}

func (s service) Execute(ctx context.Context, r *cachev1.ExecuteRequest) (*cachev1.ExecuteResponse, error) {
	reply, err := s.unary(ctx, &cachev1.Call{Request: &cachev1.Call_Execute{Execute: r}})
	return reply.GetExecute(), err
}
