package conformance_test

import (
	"context"
	"errors"
	"io"
	"net"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/metadata"
	"google.golang.org/protobuf/types/known/emptypb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestAMeshThatRetriesRepeatsNoWrite(t *testing.T) {
	t.Parallel()
	bothForms(t, "library", func(t *testing.T, key string) {
		server := scripted.Start(t, scripted.Options{})
		open(t, startRetryingProxy(t, server.Addr)).expect(write(key), "true")
		if calls := server.Calls(); len(calls) != 1 || len(server.Streams()) < 2 {
			t.Errorf("the write ran %d times, on %d streams", len(calls), len(server.Streams()))
		}
	})
	t.Run("it does repeat the write of a plain stub", func(t *testing.T) {
		server := scripted.Start(t, scripted.Options{})
		stub := cachev1.NewCacheServiceClient(dial(t, startRetryingProxy(t, server.Addr)))
		if _, err := stub.Set(t.Context(), new(cachev1.SetRequest)); err != nil {
			t.Fatal(err)
		}
		testcluster.Eventually(t, "the write to run twice", func() bool { return len(server.Calls()) == 2 })
	})
}

func dial(t *testing.T, addr string) *grpc.ClientConn {
	conn, err := grpc.NewClient(addr, grpc.WithTransportCredentials(insecure.NewCredentials()))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	return conn
}

// startRetryingProxy returns the address of a proxy that loses the first response to each RPC,
// with its headers. It then sends the requests so far again, as a mesh does after UNAVAILABLE.
func startRetryingProxy(t *testing.T, addr string) string {
	upstream := dial(t, addr)
	proxy := grpc.NewServer(grpc.WaitForHandlers(true), grpc.UnknownServiceHandler(func(_ any, client grpc.ServerStream) error {
		return retryOnce(client, upstream)
	}))
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	go func() { _ = proxy.Serve(listener) }() // Stop is what ends it.
	t.Cleanup(proxy.Stop)
	return listener.Addr().String()
}

// An Empty keeps the fields that it does not know, so it can pass on any message.
func retryOnce(client grpc.ServerStream, upstream *grpc.ClientConn) error {
	headers, _ := metadata.FromIncomingContext(client.Context())
	ctx, cancel := context.WithCancel(metadata.NewOutgoingContext(client.Context(), headers))
	defer cancel()
	method, _ := grpc.MethodFromServerStream(client)
	var attempts [2]grpc.ClientStream
	for i := range attempts {
		var err error
		if attempts[i], err = upstream.NewStream(ctx, &grpc.StreamDesc{ClientStreams: true, ServerStreams: true}, method); err != nil {
			return err
		}
	}
	// Both attempts get the requests, until the first has been given up.
	givenUp := make(chan struct{})
	go func() {
		for targets := attempts[:]; ; {
			request := new(emptypb.Empty)
			err := client.RecvMsg(request)
			select {
			case <-givenUp:
				targets = attempts[1:]
			default:
			}
			for _, attempt := range targets {
				if err != nil {
					_ = attempt.CloseSend() // It never fails.
				} else {
					_ = attempt.SendMsg(request) // RecvMsg gets the cause of a failure.
				}
			}
			if err != nil {
				return
			}
		}
	}()
	if err := attempts[0].RecvMsg(new(emptypb.Empty)); err != nil {
		return err
	}
	close(givenUp)
	responseHeaders, _ := attempts[1].Header()
	err := client.SendHeader(responseHeaders)
	for err == nil {
		response := new(emptypb.Empty)
		if err = attempts[1].RecvMsg(response); err == nil {
			err = client.SendMsg(response)
		}
	}
	if errors.Is(err, io.EOF) {
		return nil
	}
	return err
}
