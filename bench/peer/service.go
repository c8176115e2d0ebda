package peer

import (
	"context"
	"errors"
	"io"
	"log/slog"
	"net"
	"runtime/debug"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/vtcodec"
)

// Serve serves store on a free loopback port, which it logs as slotgate does.
// Unless tuned, gRPC and the garbage collector keep their defaults.
func Serve(store Store, tuned bool, log *slog.Logger) error {
	var options []grpc.ServerOption
	if tuned {
		debug.SetGCPercent(800)
		options = []grpc.ServerOption{
			grpc.NumStreamWorkers(256),
			grpc.StaticStreamWindowSize(1 << 20),
			grpc.StaticConnWindowSize(16 << 20),
			grpc.ReadBufferSize(64 << 10),
			grpc.WriteBufferSize(64 << 10),
			grpc.ForceServerCodecV2(vtcodec.Codec{}),
		}
	}
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		return err
	}
	server := grpc.NewServer(options...)
	cachev1.RegisterCacheServiceServer(server, service{store: store})
	log.Info("listening", "grpc", listener.Addr().String())
	return server.Serve(listener)
}

// service does only what the workloads ask: it checks no limit, knows no option
// of a request and counts nothing.
type service struct {
	cachev1.UnimplementedCacheServiceServer
	store Store
}

func (s service) Get(ctx context.Context, request *cachev1.GetRequest) (*cachev1.GetResponse, error) {
	value, found, err := s.store.Get(ctx, request.Key)
	return &cachev1.GetResponse{Found: found, Value: value}, err
}

func (s service) Set(ctx context.Context, request *cachev1.SetRequest) (*cachev1.SetResponse, error) {
	return &cachev1.SetResponse{Applied: true}, s.store.Set(ctx, request.Key, request.Value)
}

func (s service) MGet(ctx context.Context, request *cachev1.MGetRequest) (*cachev1.MGetResponse, error) {
	slab := make([]cachev1.Item, len(request.Keys))
	items := make([]*cachev1.Item, len(slab))
	for i := range slab {
		items[i] = &slab[i]
	}
	err := s.store.MGet(ctx, request.Keys, func(i int, value []byte) { slab[i].Found, slab[i].Value = true, value })
	return &cachev1.MGetResponse{Items: items}, err
}

func (s service) Eval(ctx context.Context, request *cachev1.EvalRequest) (*cachev1.EvalResponse, error) {
	result, err := s.store.Eval(ctx, request.Script, texts(request.Keys), texts(request.Args))
	return &cachev1.EvalResponse{Result: result}, err
}

func (s service) Execute(ctx context.Context, request *cachev1.ExecuteRequest) (*cachev1.ExecuteResponse, error) {
	count := len(request.Commands)
	slab := make([]struct {
		result cachev1.Result
		value  cachev1.Value
		data   cachev1.Value_Data
	}, count)
	keys, fields, results := make([][]byte, count), make([][]byte, count), make([]*cachev1.Result, count)
	for i, command := range request.Commands {
		if len(command.Words) != 3 || string(command.Words[0]) != "HGET" {
			return nil, status.Error(codes.Unimplemented, "this service executes only HGET")
		}
		slab[i].result.Value = &slab[i].value
		keys[i], fields[i], results[i] = command.Words[1], command.Words[2], &slab[i].result
	}
	err := s.store.HGets(ctx, keys, fields, func(i int, value []byte) { slab[i].data.Data, slab[i].value.Kind = value, &slab[i].data })
	return &cachev1.ExecuteResponse{Results: results}, err
}

// Multiplex answers each message with one pipeline and one message. The load
// has one message in flight on a stream, so a goroutine would only add cost.
func (s service) Multiplex(stream cachev1.CacheService_MultiplexServer) error {
	for {
		request, err := stream.Recv()
		if errors.Is(err, io.EOF) {
			return nil
		}
		if err != nil {
			return err
		}
		replies, err := s.answer(stream.Context(), request.Calls)
		if err != nil {
			return err
		}
		if err := stream.Send(&cachev1.MultiplexResponse{Replies: replies}); err != nil {
			return err
		}
	}
}

func (s service) answer(ctx context.Context, calls []*cachev1.Call) ([]*cachev1.Reply, error) {
	slab := make([]struct {
		reply cachev1.Reply
		kind  cachev1.Reply_Get
		get   cachev1.GetResponse
	}, len(calls))
	keys, replies := make([][]byte, len(calls)), make([]*cachev1.Reply, len(calls))
	for i, call := range calls {
		if call.GetGet() == nil {
			return nil, status.Error(codes.Unimplemented, "this service multiplexes only Get")
		}
		parts := &slab[i]
		parts.reply.Id, parts.reply.Response, parts.kind.Get = call.Id, &parts.kind, &parts.get
		keys[i], replies[i] = call.GetGet().Key, &parts.reply
	}
	return replies, s.store.MGet(ctx, keys, func(i int, value []byte) { slab[i].get.Found, slab[i].get.Value = true, value })
}

func texts(list [][]byte) []string {
	converted := make([]string, len(list))
	for i, element := range list {
		converted[i] = string(element)
	}
	return converted
}
