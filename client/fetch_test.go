package client_test

import (
	"context"
	"errors"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func testStampede(t *testing.T, clients ...*client.Client) {
	var (
		ctx              = patient(t)
		started, running sync.WaitGroup
		loads            atomic.Int32
	)
	const fetchers = 50
	started.Add(fetchers)
	for i := range fetchers {
		running.Go(func() {
			started.Done()
			equal(t, results(clients[i%len(clients)].Fetch(ctx, t.Name(), time.Hour, func(context.Context) ([]byte, error) {
				loads.Add(1)
				started.Wait()
				return []byte("loaded"), nil
			})), []byte("loaded"), nil)
		})
	}
	running.Wait()
	if got := loads.Load(); got != 1 {
		t.Errorf("%d loads", got)
	}
}

func testFailedLoad(t *testing.T, c *client.Client, cluster *testcluster.Cluster) {
	errLoad := errors.New("the database is down")
	for key, tc := range map[string]struct {
		load func(cancel func()) ([]byte, error)
		want func(err error, panicked any) bool
	}{
		"error": {
			func(func()) ([]byte, error) { return nil, errLoad },
			func(err error, _ any) bool { return errors.Is(err, errLoad) },
		},
		"panic": {
			func(func()) ([]byte, error) { panic("oops") },
			func(_ error, panicked any) bool { return panicked == "oops" },
		},
		"cancelled": {
			func(cancel func()) ([]byte, error) { cancel(); return nil, context.Canceled },
			func(err error, _ any) bool { return errors.Is(err, context.Canceled) },
		},
		"too large to store": {
			func(func()) ([]byte, error) { return make([]byte, 2<<10), nil },
			func(err error, _ any) bool { return client.ReasonOf(err) == cachev1.Reason_REASON_TOO_LARGE },
		},
	} {
		func() {
			var err error
			defer func() {
				if panicked := recover(); !tc.want(err, panicked) {
					t.Errorf("%s: got error %v and panic %v", key, err, panicked)
				}
			}()
			ctx, cancel := context.WithCancel(patient(t))
			defer cancel()
			_, err = c.Fetch(ctx, key, time.Hour, func(context.Context) ([]byte, error) { return tc.load(cancel) })
		}()
		if cluster.Owner(key).Do("EXISTS", key).Int != 0 {
			t.Errorf("%s: the lease is still there", key)
		}
	}
}

func testVoidedLease(t *testing.T, filler, writer *client.Client) {
	ctx, key := patient(t), t.Name()
	equal(t, results(filler.Fetch(ctx, key, time.Hour, func(ctx context.Context) ([]byte, error) {
		_, err := writer.Set(ctx, key, []byte("new"), 0)
		return []byte("stale"), err
	})), []byte("stale"), nil)
	equal(t, results(filler.Get(ctx, key)), []byte("new"), true, nil)
}

func TestFetchWaitsAsLongAsItsContextAllows(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr, "--default-timeout", "500ms"}})
	c := connect(t, server.Addr)
	noLoad := func(context.Context) ([]byte, error) { return nil, errors.New("a waiter loaded") }

	waited := make(chan []any, 1)
	equal(t, results(c.Fetch(patient(t), "k", 0, func(context.Context) ([]byte, error) {
		go func() { waited <- results(c.Fetch(t.Context(), "k", 0, noLoad)) }()
		// This one outlasts the server's default timeout, and with it the first
		// wait of the fetcher that has no deadline.
		_, err := c.Fetch(within(t, 1500*time.Millisecond), "k", 0, noLoad)
		if !errors.Is(err, context.DeadlineExceeded) { // on a busy machine the server's error arrives late
			wantError(t, err, codes.DeadlineExceeded, cachev1.Reason_REASON_FILL_PENDING)
		}
		return []byte("v"), nil
	})), []byte("v"), nil)
	equal(t, <-waited, []byte("v"), nil)
}
