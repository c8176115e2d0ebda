package chaos

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A stream is a gRPC connection that sends unary calls on one Multiplex stream,
// so that every action also tests Multiplex. Unlike the Go client, it retries
// nothing. RPCs that Multiplex cannot carry use the underlying connection.
type stream struct {
	*grpc.ClientConn
	rpc    cachev1.CacheService_MultiplexClient
	unsent chan *cachev1.Call

	mu      sync.Mutex // guards the rest
	lastID  uint64
	waiting map[uint64]chan<- *cachev1.Reply
}

func openStream(t *testing.T, conn *grpc.ClientConn) *stream {
	rpc, err := cachev1.NewCacheServiceClient(conn).Multiplex(t.Context())
	if err != nil {
		t.Fatal(err)
	}
	s := &stream{ClientConn: conn, rpc: rpc, unsent: make(chan *cachev1.Call, callersPerServer), waiting: map[uint64]chan<- *cachev1.Reply{}}
	var loops sync.WaitGroup
	t.Cleanup(loops.Wait)
	loops.Go(func() { s.sendLoop(t.Context()) })
	loops.Go(func() {
		if err := s.receiveLoop(); t.Context().Err() == nil {
			t.Errorf("a Multiplex stream failed: %v", err)
		}
	})
	return s
}

// Invoke implements grpc.ClientConnInterface. It waits past the deadline,
// because the server must answer every call, also one that timed out.
func (s *stream) Invoke(ctx context.Context, method string, request, response any, options ...grpc.CallOption) error {
	deadline, _ := ctx.Deadline()
	call := &cachev1.Call{Timeout: durationpb.New(max(time.Until(deadline), time.Millisecond))}
	requestField := fieldFor(call, request.(proto.Message))
	if requestField == nil {
		return s.ClientConn.Invoke(ctx, method, request, response, options...)
	}
	call.ProtoReflect().Set(requestField, protoreflect.ValueOfMessage(request.(proto.Message).ProtoReflect()))

	replies := make(chan *cachev1.Reply, 1)
	s.mu.Lock()
	s.lastID++
	call.Id, s.waiting[s.lastID] = s.lastID, replies
	s.mu.Unlock()
	timeout := time.After(2 * longTimeout)
	for unsent := s.unsent; ; unsent = nil {
		select {
		case unsent <- call:
		case reply := <-replies:
			return decodeReply(reply, response.(proto.Message))
		case <-timeout:
			return fmt.Errorf("call %d on the stream got no reply", call.Id)
		}
	}
}

func decodeReply(reply *cachev1.Reply, response proto.Message) error {
	if failure := reply.GetError(); failure != nil {
		info := &errdetails.ErrorInfo{Reason: strings.TrimPrefix(failure.Reason.String(), "REASON_")}
		withReason, err := status.New(codes.Code(failure.Code), failure.Message).WithDetails(info)
		if err != nil {
			return err
		}
		return withReason.Err()
	}
	field := fieldFor(reply, response)
	if !reply.ProtoReflect().Has(field) {
		return fmt.Errorf("the reply %v is of the wrong type", reply)
	}
	proto.Merge(response, reply.ProtoReflect().Get(field).Message().Interface())
	return nil
}

// fieldFor returns the field of envelope that has the type of content, or nil.
func fieldFor(envelope, content proto.Message) protoreflect.FieldDescriptor {
	fields := envelope.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		if fields.Get(i).Message() == content.ProtoReflect().Descriptor() {
			return fields.Get(i)
		}
	}
	return nil
}

// sendLoop sends all waiting calls as one message, until ctx ends.
func (s *stream) sendLoop(ctx context.Context) {
	for {
		select {
		case <-ctx.Done():
			return
		case call := <-s.unsent:
			calls := []*cachev1.Call{call}
			for len(s.unsent) > 0 {
				calls = append(calls, <-s.unsent)
			}
			_ = s.rpc.Send(&cachev1.MultiplexRequest{Calls: calls}) // receiveLoop reports a failure.
		}
	}
}

func (s *stream) receiveLoop() error {
	for {
		response, err := s.rpc.Recv()
		if err != nil {
			return err
		}
		for _, reply := range response.Replies {
			s.mu.Lock()
			replies := s.waiting[reply.Id]
			delete(s.waiting, reply.Id)
			s.mu.Unlock()
			if replies == nil {
				return fmt.Errorf("no call waits for the reply %v", reply)
			}
			replies <- reply
		}
	}
}
