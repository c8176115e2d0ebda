package client_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestRetriesEndWithoutADeadline(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{})
	server.Stop()
	c := connect(t, server.Addr, withDialOptions)
	var callers sync.WaitGroup
	callers.Go(func() { wantError(t, set(t.Context(), c), codes.Unavailable, noReason) })
	callers.Go(func() {
		_, err := c.DeletePrefix(t.Context(), "unary")
		wantError(t, err, codes.Unavailable, noReason)
	})
	callers.Wait()
}

func TestACallWithoutADeadlineEndsOnAFrozenServer(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{})
	c := connect(t, server.Addr, withDialOptions)
	wantError(t, get(patient(t), c), codes.OK, noReason)
	equal(t, results(c.Set(patient(t), longKey, nil, 0)), true, nil)
	ctx, cancel := context.WithCancel(t.Context())
	defer time.AfterFunc(10*time.Second, cancel).Stop()
	server.Freeze()
	var callers sync.WaitGroup
	callers.Go(func() { wantError(t, get(ctx, c), codes.Unavailable, noReason) })
	callers.Go(func() { wantError(t, set(ctx, c), codes.Unknown, outcomeUnknown) })
	callers.Go(func() {
		_, err := c.Set(ctx, longKey, nil, 0)
		wantError(t, err, codes.Unknown, outcomeUnknown)
	})
	callers.Wait()
	if ctx.Err() != nil {
		t.Error("a call waited for 10 s")
	}
}

func TestACallWithoutADeadlineWaitsForAServerThatAnswersPings(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for 4 s")
	}
	t.Parallel()
	server := scripted.Start(t, scripted.Options{Script: func(call scripted.Call) (*cachev1.Reply, error) {
		reply, err := scripted.Echo(call)
		time.AfterFunc(4*time.Second, func() { _ = call.Answer(reply) }) // The call fails with it.
		return nil, err
	}})
	wantError(t, set(t.Context(), connect(t, server.Addr)), codes.OK, noReason)
	if timeout := server.Calls()[0].Timeout; timeout != nil {
		t.Errorf("the call had a timeout of %s in place of the server's", timeout.AsDuration())
	}
}

func TestWithTimeoutLimitsEachRequest(t *testing.T) {
	t.Parallel()
	server := scripted.Start(t, scripted.Options{Script: scripted.Ignore})
	c := connect(t, server.Addr, client.WithTimeout(50*time.Millisecond))
	wantError(t, c.WaitReady(patient(t)), codes.OK, noReason)
	wantError(t, get(t.Context(), c), codes.DeadlineExceeded, noReason)
	ctx := patient(t)
	wantError(t, get(ctx, c), codes.DeadlineExceeded, noReason)
	wantError(t, ctx.Err(), codes.OK, noReason)
}

func TestCancellingASentCall(t *testing.T) {
	for _, key := range []string{"k", longKey} {
		for want, write := range map[codes.Code]bool{codes.Canceled: false, codes.Unknown: true} {
			ctx, cancel := context.WithCancel(patient(t))
			c := connect(t, scripted.Start(t, scripted.Options{Script: func(scripted.Call) (*cachev1.Reply, error) {
				cancel()
				return nil, nil
			}}).Addr, withDialOptions)
			var err error
			if write {
				_, err = c.Set(ctx, key, nil, 0)
			} else {
				_, _, err = c.Get(ctx, key)
			}
			if status.Code(err) != want || !errors.Is(err, context.Canceled) {
				t.Errorf("got %v, want %s that wraps context.Canceled", err, want)
			}
		}
	}
}

func TestWhatIsSentAgainAsAUnaryRPC(t *testing.T) {
	drain := scripted.EndWith(codes.Unavailable, cachev1.Reason_REASON_DRAINING)
	for name, tc := range map[string]struct {
		first   scripted.Script
		options []client.SetOption
		code    codes.Code
		reason  cachev1.Reason
		sends   int
	}{
		"a write survives a drain":            {drain, nil, codes.OK, noReason, 2},
		"an idempotent write survives a cut":  {scripted.Cut, []client.SetOption{client.Idempotent()}, codes.OK, noReason, 2},
		"a write is not repeated after a cut": {scripted.Cut, nil, codes.Unknown, outcomeUnknown, 1},
		"a refusal is not retried":            {scripted.EndWith(codes.PermissionDenied, noReason), nil, codes.PermissionDenied, noReason, 1},
		"gRPC's limit is TOO_LARGE":           {scripted.EndWith(codes.ResourceExhausted, noReason), nil, codes.ResourceExhausted, cachev1.Reason_REASON_TOO_LARGE, 1},
	} {
		t.Run(name, func(t *testing.T) {
			server := scripted.Start(t, scripted.Options{Script: scripted.InTurn(tc.first)})
			_, err := connect(t, server.Addr, withDialOptions).Set(patient(t), longKey, nil, 0, tc.options...)
			wantError(t, err, tc.code, tc.reason)
			equal(t, results(len(server.Calls()), server.Calls()[0].Unary), tc.sends, true)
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
	c := connect(t, frozen.Addr+","+other.Addr, withDialOptions)
	for len(frozen.Calls()) == 0 {
		if _, _, err := c.Get(within(t, 10*time.Second), longKey); err != nil {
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
	deleted, err := connect(t, server.Addr, withDialOptions).DeletePrefix(patient(t), "k")
	wantError(t, err, codes.Unknown, outcomeUnknown)
	equal(t, results(deleted), 7)
}
