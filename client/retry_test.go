package client_test

import (
	"context"
	"errors"
	"net"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const (
	noReason       = cachev1.Reason_REASON_UNSPECIFIED
	outcomeUnknown = cachev1.Reason_REASON_OUTCOME_UNKNOWN
)

func get(ctx context.Context, c *client.Client) error {
	_, _, err := c.Get(ctx, "k")
	return err
}

func set(ctx context.Context, c *client.Client) error {
	_, err := c.Set(ctx, "k", nil, 0)
	return err
}

func idempotentSet(ctx context.Context, c *client.Client) error {
	_, err := c.Set(ctx, "k", nil, 0, client.Idempotent())
	return err
}

func TestWhatIsSentAgain(t *testing.T) {
	const unreachable = cachev1.Reason_REASON_NODE_UNREACHABLE
	var (
		drain    = endWith(codes.Unavailable, cachev1.Reason_REASON_DRAINING)
		badProxy = endWith(codes.Unavailable, noReason)
		nodeDown = replyWith(codes.Unavailable, unreachable)
		refuse   = endWith(codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED)
	)
	for name, tc := range map[string]struct {
		call   func(context.Context, *client.Client) error
		script script
		sends  int
		code   codes.Code
		reason cachev1.Reason
	}{
		"a write survives drains":               {set, inTurn(drain, drain, drain), 4, codes.OK, noReason},
		"a read survives a cut":                 {get, inTurn(cut), 2, codes.OK, noReason},
		"an idempotent write survives a cut":    {idempotentSet, inTurn(cut), 2, codes.OK, noReason},
		"a write is not repeated after a cut":   {set, inTurn(cut), 1, codes.Unknown, outcomeUnknown},
		"a bare UNAVAILABLE proves nothing":     {set, inTurn(badProxy), 1, codes.Unknown, outcomeUnknown},
		"a lost write never ends UNAVAILABLE":   {idempotentSet, inTurn(cut, nodeDown), 2, codes.Unknown, outcomeUnknown},
		"a lost read ends with the true cause":  {get, inTurn(cut, nodeDown), 2, codes.Unavailable, unreachable},
		"a drained write ends with its cause":   {set, inTurn(drain, nodeDown), 2, codes.Unavailable, unreachable},
		"a refused caller is told, and at once": {set, refuse, 1, codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED},
	} {
		bothWays(t, name, func(ctx context.Context, t *testing.T) {
			server := startScripted(t, tc.script)
			wantError(t, tc.call(ctx, connect(t, server.addr)), tc.code, tc.reason)
			if got := server.callCount(); got != tc.sends {
				t.Errorf("sent %d times, want %d", got, tc.sends)
			}
		})
	}
}

func TestWriteOnAStreamThatIsRevokedMayHaveRun(t *testing.T) {
	server := startScripted(t, inTurn(echo, endWith(codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED)))
	c := connect(t, server.addr)
	wantError(t, set(patient(t), c), codes.OK, noReason)
	wantError(t, set(patient(t), c), codes.Unknown, outcomeUnknown)
}

func TestUnsentWriteWaitsForAServer(t *testing.T) {
	bothWays(t, "two dials fail", func(ctx context.Context, t *testing.T) {
		server := startScripted(t, echo)
		dials := 0
		c := connect(t, server.addr, client.WithDialOptions(grpc.WithContextDialer(func(ctx context.Context, addr string) (net.Conn, error) {
			if dials++; dials <= 2 {
				return nil, errors.New("not up yet")
			}
			return new(net.Dialer).DialContext(ctx, "tcp", addr)
		})))
		wantError(t, set(ctx, c), codes.OK, noReason)
		if got := server.callCount(); got != 1 {
			t.Errorf("sent %d times", got)
		}
	})
}

func TestWithoutAServerRetriesEnd(t *testing.T) {
	t.Parallel()
	c := connect(t, "127.0.0.1:1", client.WithDialOptions(grpc.WithContextDialer(func(context.Context, string) (net.Conn, error) {
		return nil, errors.New("nobody home")
	})))
	var callers sync.WaitGroup
	for _, ctx := range []context.Context{t.Context(), sampled(t.Context())} {
		callers.Go(func() { wantError(t, set(ctx, c), codes.Unavailable, noReason) })
	}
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
		bothWays(t, name, func(ctx context.Context, t *testing.T) {
			ctx, cancel := context.WithCancel(ctx)
			server := startScripted(t, func(context.Context, *scripted, int, *cachev1.Call) (*cachev1.Reply, error) {
				cancel()
				return nil, nil
			})
			err := tc.call(ctx, connect(t, server.addr))
			wantError(t, err, tc.code, tc.reason)
			if !errors.Is(err, context.Canceled) {
				t.Errorf("%v does not wrap context.Canceled", err)
			}
		})
	}
}

func TestWriteThatTimesOutUnsentIsNeverSent(t *testing.T) {
	bothWays(t, "the dial hangs", func(ctx context.Context, t *testing.T) {
		server := startScripted(t, echo)
		release := make(chan struct{})
		c := connect(t, server.addr, client.WithDialOptions(grpc.WithContextDialer(func(ctx context.Context, addr string) (net.Conn, error) {
			<-release
			return new(net.Dialer).DialContext(ctx, "tcp", addr)
		})))
		brief, cancel := context.WithTimeout(ctx, 20*time.Millisecond)
		defer cancel()
		err := set(brief, c)
		close(release)
		wantError(t, err, codes.DeadlineExceeded, noReason)
		if !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("%v does not wrap context.DeadlineExceeded", err)
		}
		wantError(t, get(ctx, c), codes.OK, noReason)
		if got := server.callCount(); got != 1 {
			t.Errorf("%d calls arrived, want only the Get", got)
		}
	})
}

func TestCloseEndsCalls(t *testing.T) {
	bothWays(t, "a write in flight", func(ctx context.Context, t *testing.T) {
		server := startScripted(t, mute)
		c := connect(t, server.addr)
		result := make(chan error, 1)
		go func() { result <- set(ctx, c) }()
		testcluster.Eventually(t, "the write", func() bool { return server.callCount() == 1 })
		if err := c.Close(); err != nil {
			t.Error(err)
		}
		wantError(t, <-result, codes.Unknown, outcomeUnknown)
		wantError(t, set(ctx, c), codes.Canceled, noReason)
	})
}
