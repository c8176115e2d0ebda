package client_test

import (
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestRetriesEndWithoutADeadline(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{})
	server.Stop()
	c := connect(t, server.Addr)
	var callers sync.WaitGroup
	callers.Go(func() { wantError(t, set(t.Context(), c), codes.Unavailable, noReason) })
	callers.Go(func() {
		_, err := c.DeletePrefix(t.Context(), "unary")
		wantError(t, err, codes.Unavailable, noReason)
	})
	callers.Wait()
}

func TestCancellingASentCall(t *testing.T) {
	for name, tc := range map[string]struct {
		call   func(context.Context, *client.Client) error
		code   codes.Code
		reason cachev1.Reason
	}{
		"read":  {get, codes.Canceled, noReason},
		"write": {set, codes.Unknown, outcomeUnknown},
	} {
		bothForms(t, name, func(ctx context.Context, t *testing.T) {
			ctx, cancel := context.WithCancel(ctx)
			server := scripted.Start(t, scripted.Options{Script: func(scripted.Call) (*cachev1.Reply, error) {
				cancel()
				return nil, nil
			}})
			err := tc.call(ctx, connect(t, server.Addr))
			wantError(t, err, tc.code, tc.reason)
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%v does not wrap context.Canceled", err)
			}
		})
	}
}

func TestDeadlineOfAnUnsentWrite(t *testing.T) {
	server := scripted.Start(t, scripted.Options{})
	server.Freeze()
	c := connect(t, server.Addr)
	for _, value := range [][]byte{nil, make([]byte, 100<<10)} {
		_, err := c.Set(within(t, 20*time.Millisecond), "k", value, 0)
		wantError(t, err, codes.DeadlineExceeded, noReason)
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%v does not wrap context.DeadlineExceeded", err)
		}
	}
}

func TestUnaryReadLeavesAFrozenServer(t *testing.T) {
	t.Parallel()
	frozen := scripted.Start(t, scripted.Options{Script: func(call scripted.Call) (*cachev1.Reply, error) {
		call.Server.Freeze()
		return nil, nil
	}})
	other := scripted.Start(t, scripted.Options{})
	c, key := connect(t, frozen.Addr+","+other.Addr), strings.Repeat("k", 100<<10)
	for len(frozen.Calls()) == 0 {
		// Keepalive would rescue the read after 15 s.
		if _, _, err := c.Get(within(t, 10*time.Second), key); err != nil {
			t.Fatal(err)
		}
	}
}

func TestLargeCallsWaitForRoom(t *testing.T) {
	if testing.Short() {
		t.Skip("sends 64 MiB")
	}
	server := scripted.Start(t, scripted.Options{Script: scripted.Ignore, GRPC: []grpc.ServerOption{grpc.MaxRecvMsgSize(128 << 20)}})
	c := connect(t, server.Addr)
	ctx, cancel := context.WithCancel(patient(t))
	var first sync.WaitGroup
	defer first.Wait()
	defer cancel()
	first.Go(func() { _, _ = c.Set(ctx, "k", make([]byte, 64<<20), 0) })
	testcluster.Eventually(t, "the first write", func() bool { return len(server.Calls()) == 1 })

	// Had it been sent, its outcome would be unknown.
	_, err := c.Set(within(t, 200*time.Millisecond), "k", make([]byte, 100<<10), 0)
	wantError(t, err, codes.DeadlineExceeded, noReason)
}

func TestDeletePrefixThatFailsPartwayIsNotUnavailable(t *testing.T) {
	onePage := func(_ context.Context, request any, _ *grpc.UnaryServerInfo, _ grpc.UnaryHandler) (any, error) {
		if r, ok := request.(*cachev1.DeletePrefixRequest); ok && len(r.Cursor) > 0 {
			return nil, &client.Error{Code: codes.Unavailable, Reason: cachev1.Reason_REASON_NODE_UNREACHABLE}
		}
		return &cachev1.DeletePrefixResponse{Deleted: 7, Cursor: []byte("next")}, nil
	}
	server := scripted.Start(t, scripted.Options{GRPC: []grpc.ServerOption{grpc.UnaryInterceptor(onePage)}})
	deleted, err := connect(t, server.Addr).DeletePrefix(patient(t), "k")
	wantError(t, err, codes.Unknown, outcomeUnknown)
	equal(t, results(deleted), 7)
}
