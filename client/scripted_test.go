package client_test

import (
	"context"
	"net"
	"sync"
	"testing"
	"time"

	"go.opentelemetry.io/otel/trace"
	"go.uber.org/goleak"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/resolver"
	"google.golang.org/grpc/resolver/manual"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// A scripted server answers each call as its test says, and records what came.
// Get and Set behave alike whether they come on a stream or alone.
type scripted struct {
	cachev1.UnimplementedCacheServiceServer
	addr   string
	script script

	mu       sync.Mutex // guards the fields below
	conns    []net.Conn
	calls    []*cachev1.Call
	messages []*cachev1.MultiplexRequest
}

// A script answers the nth call that its server received, counting from 1. An
// error ends the RPC; with neither result, the call stays unanswered.
type script func(ctx context.Context, s *scripted, n int, call *cachev1.Call) (*cachev1.Reply, error)

func startScripted(t *testing.T, script script, options ...grpc.ServerOption) *scripted {
	t.Helper()
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	s := &scripted{addr: listener.Addr().String(), script: script}
	server := grpc.NewServer(append(options, grpc.WaitForHandlers(true))...)
	cachev1.RegisterCacheServiceServer(server, s)
	var serving sync.WaitGroup
	serving.Go(func() { _ = server.Serve(recordingListener{listener, s}) })
	t.Cleanup(func() {
		server.Stop()
		serving.Wait()
	})
	return s
}

type recordingListener struct {
	net.Listener
	s *scripted
}

func (l recordingListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err == nil {
		l.s.mu.Lock()
		defer l.s.mu.Unlock()
		l.s.conns = append(l.s.conns, conn)
	}
	return conn, err
}

// cut closes the server's connections, as a crash would.
func (s *scripted) cut() (*cachev1.Reply, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, conn := range s.conns {
		conn.Close()
	}
	return nil, nil
}

func (s *scripted) received() ([]*cachev1.Call, []*cachev1.MultiplexRequest) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.calls, s.messages
}

func (s *scripted) callCount() int {
	calls, _ := s.received()
	return len(calls)
}

func (s *scripted) run(ctx context.Context, call *cachev1.Call) (*cachev1.Reply, error) {
	s.mu.Lock()
	s.calls = append(s.calls, call)
	n := len(s.calls)
	s.mu.Unlock()
	return s.script(ctx, s, n, call)
}

func (s *scripted) Multiplex(stream cachev1.CacheService_MultiplexServer) error {
	for {
		request, err := stream.Recv()
		if err != nil {
			return nil //nolint:nilerr // the client half-closed or left
		}
		s.mu.Lock()
		s.messages = append(s.messages, request)
		s.mu.Unlock()
		var response cachev1.MultiplexResponse
		for _, call := range request.Calls {
			reply, err := s.run(stream.Context(), call)
			if err != nil {
				return err
			}
			if reply != nil {
				reply.Id = call.Id
				response.Replies = append(response.Replies, reply)
			}
		}
		if err := stream.Send(&response); err != nil {
			return err
		}
	}
}

func (s *scripted) unary(ctx context.Context, call *cachev1.Call) (*cachev1.Reply, error) {
	reply, err := s.run(ctx, call)
	if e := reply.GetError(); e != nil {
		return nil, &client.Error{Code: codes.Code(e.Code), Reason: e.Reason, Message: e.Message}
	}
	if reply == nil && err == nil {
		<-ctx.Done()
		return nil, ctx.Err()
	}
	return reply, err
}

func (s *scripted) Get(ctx context.Context, r *cachev1.GetRequest) (*cachev1.GetResponse, error) {
	reply, err := s.unary(ctx, &cachev1.Call{Request: &cachev1.Call_Get{Get: r}})
	return reply.GetGet(), err
}

func (s *scripted) Set(ctx context.Context, r *cachev1.SetRequest) (*cachev1.SetResponse, error) {
	reply, err := s.unary(ctx, &cachev1.Call{Request: &cachev1.Call_Set{Set: r}})
	return reply.GetSet(), err
}

// echo applies every Set, and answers a Get with its key.
func echo(_ context.Context, _ *scripted, _ int, call *cachev1.Call) (*cachev1.Reply, error) {
	if get := call.GetGet(); get != nil {
		return &cachev1.Reply{Response: &cachev1.Reply_Get{Get: &cachev1.GetResponse{Found: true, Value: get.Key}}}, nil
	}
	return &cachev1.Reply{Response: &cachev1.Reply_Set{Set: &cachev1.SetResponse{Applied: true}}}, nil
}

func mute(context.Context, *scripted, int, *cachev1.Call) (*cachev1.Reply, error) { return nil, nil }

func cut(_ context.Context, s *scripted, _ int, _ *cachev1.Call) (*cachev1.Reply, error) {
	return s.cut()
}

func endWith(code codes.Code, reason cachev1.Reason) script {
	return func(context.Context, *scripted, int, *cachev1.Call) (*cachev1.Reply, error) {
		return nil, &client.Error{Code: code, Reason: reason, Message: "as scripted"}
	}
}

func replyWith(code codes.Code, reason cachev1.Reason) script {
	return func(context.Context, *scripted, int, *cachev1.Call) (*cachev1.Reply, error) {
		e := &cachev1.Error{Code: int32(code), Reason: reason, Message: "as scripted"}
		return &cachev1.Reply{Response: &cachev1.Reply_Error{Error: e}}, nil
	}
}

// inTurn gives the nth call to the nth script, and later calls to echo.
func inTurn(scripts ...script) script {
	return func(ctx context.Context, s *scripted, n int, call *cachev1.Call) (*cachev1.Reply, error) {
		if n <= len(scripts) {
			return scripts[n-1](ctx, s, n, call)
		}
		return echo(ctx, s, n, call)
	}
}

func connect(t testing.TB, target string, options ...client.Option) *client.Client {
	t.Helper()
	c, err := client.New(target, options...)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

// connectAll connects to a name that resolves to all of addrs.
func connectAll(t *testing.T, addrs ...string) *client.Client {
	t.Helper()
	var state resolver.State
	for _, addr := range addrs {
		state.Addresses = append(state.Addresses, resolver.Address{Addr: addr})
	}
	names := manual.NewBuilderWithScheme("test")
	names.InitialState(state)
	return connect(t, "test:///servers", client.WithDialOptions(grpc.WithResolvers(names)))
}

func within(t *testing.T, timeout time.Duration) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), timeout)
	t.Cleanup(cancel)
	return ctx
}

// patient returns a context whose deadline only a failing test reaches.
func patient(t *testing.T) context.Context { return within(t, time.Minute) }

func sampled(ctx context.Context) context.Context {
	return trace.ContextWithSpanContext(ctx, trace.NewSpanContext(trace.SpanContextConfig{
		TraceID: trace.TraceID{0xab}, SpanID: trace.SpanID{0xcd}, TraceFlags: trace.FlagsSampled,
	}))
}

// bothWays runs test for calls on the stream and for calls that go alone.
func bothWays(t *testing.T, name string, test func(ctx context.Context, t *testing.T)) {
	t.Run(name+"/batched", func(t *testing.T) { test(patient(t), t) })
	t.Run(name+"/alone", func(t *testing.T) { test(sampled(patient(t)), t) })
}

func wantError(t *testing.T, err error, code codes.Code, reason cachev1.Reason) {
	t.Helper()
	if status.Code(err) != code || client.ReasonOf(err) != reason {
		t.Errorf("got error %v, want %s with %s", err, code, reason)
	}
}
