package client_test

import (
	"context"
	"errors"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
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
