package client_test

import (
	"context"
	"strings"
	"sync/atomic"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestUnaryInterceptorsGetTheGeneratedMessages(t *testing.T) {
	intercept := func(ctx context.Context, method string, request, response any, cc *grpc.ClientConn,
		invoke grpc.UnaryInvoker, options ...grpc.CallOption,
	) error {
		for _, message := range []any{request, response} {
			if _, ok := message.(proto.Message); !ok {
				t.Errorf("%s has a message of the type %T", method, message)
			}
		}
		if get, ok := request.(*cachev1.GetRequest); ok {
			get.Key = []byte("asked")
		}
		err := invoke(ctx, method, request, response, cc, options...)
		if get, ok := response.(*cachev1.GetResponse); ok {
			get.Value = append(get.Value, " and answered"...)
		}
		return err
	}
	c := connect(t, scripted.Start(t, scripted.Options{}).Addr, client.WithDialOptions(grpc.WithUnaryInterceptor(intercept)))
	long := strings.Repeat("k", 100<<10)
	equal(t, results(c.Get(patient(t), long)), []byte("asked and answered"), true, nil)
	equal(t, results(c.Set(patient(t), long, nil, 0)), true, nil)
}

// replyCounter is a stream interceptor's wrapper that reads the responses.
type replyCounter struct {
	grpc.ClientStream
	replies *atomic.Int64
}

func (c replyCounter) RecvMsg(message any) error {
	err := c.ClientStream.RecvMsg(message)
	if response, ok := message.(*cachev1.MultiplexResponse); ok {
		c.replies.Add(int64(len(response.Replies)))
	}
	return err
}

func TestStreamInterceptorsGetTheGeneratedResponses(t *testing.T) {
	var replies atomic.Int64
	intercept := func(ctx context.Context, desc *grpc.StreamDesc, cc *grpc.ClientConn, method string,
		open grpc.Streamer, options ...grpc.CallOption,
	) (grpc.ClientStream, error) {
		stream, err := open(ctx, desc, cc, method, options...)
		return replyCounter{stream, &replies}, err
	}
	c := connect(t, scripted.Start(t, scripted.Options{}).Addr, client.WithDialOptions(grpc.WithStreamInterceptor(intercept)))
	equal(t, results(c.Get(patient(t), "k")), []byte("k"), true, nil)
	if replies.Load() == 0 {
		t.Error("the interceptor saw no reply")
	}
}
