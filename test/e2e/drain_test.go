package e2e

import (
	"context"
	"fmt"
	"strings"
	"syscall"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// everyRPC returns a call of each unary RPC, by name.
func (s server) everyRPC() map[string]func(context.Context) error {
	key := []byte("k")
	return map[string]func(context.Context) error{
		"Get":  func(ctx context.Context) error { return failure(s.Get(ctx, getting("k"))) },
		"Set":  func(ctx context.Context) error { return failure(s.Set(ctx, setting("k", "1"))) },
		"MGet": func(ctx context.Context) error { return failure(s.MGet(ctx, &cachev1.MGetRequest{Keys: raw("k")})) },
		"MSet": func(ctx context.Context) error {
			return failure(s.MSet(ctx, &cachev1.MSetRequest{Entries: entries("m")}))
		},
		"Eval":      func(ctx context.Context) error { return failure(s.Eval(ctx, script("return 1", "k"))) },
		"Delete":    func(ctx context.Context) error { return failure(s.Delete(ctx, &cachev1.DeleteRequest{Keys: raw("k")})) },
		"Increment": func(ctx context.Context) error { return failure(s.Increment(ctx, counting("n"))) },
		"Execute":   func(ctx context.Context) error { return failure(s.Execute(ctx, transaction("GET k"))) },
		"Scan":      func(ctx context.Context) error { return failure(s.Scan(ctx, new(cachev1.ScanRequest))) },
		"Expire": func(ctx context.Context) error {
			return failure(s.Expire(ctx, &cachev1.ExpireRequest{Key: key, Expiry: &cachev1.ExpireRequest_Ttl{Ttl: durationpb.New(time.Hour)}}))
		},
		"GetOrLease": func(ctx context.Context) error {
			return failure(s.GetOrLease(ctx, &cachev1.GetOrLeaseRequest{Key: []byte("leased"), LeaseTtl: durationpb.New(time.Hour)}))
		},
		"MGetOrLease": func(ctx context.Context) error { return failure(s.MGetOrLease(ctx, leasingMany("token", "batch"))) },
		"UpdateLeases": func(ctx context.Context) error {
			return failure(s.UpdateLeases(ctx, &cachev1.UpdateLeasesRequest{Lease: make([]byte, 16), Release: raw("batch")}))
		},
		"ReleaseLease": func(ctx context.Context) error {
			return failure(s.ReleaseLease(ctx, &cachev1.ReleaseLeaseRequest{Key: key, Lease: key}))
		},
		"DeletePrefix": func(ctx context.Context) error {
			return failure(s.DeletePrefix(ctx, &cachev1.DeletePrefixRequest{Prefix: key}))
		},
	}
}

func TestADrainAnswersEveryCallThatItBegan(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for the shutdown timeout")
	}
	t.Parallel()
	for name, thaws := range map[string]bool{"the node answers": true, "the node stays frozen": false} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c, s := stack(t, testcluster.Options{Primaries: 1, NodeTimeout: noFailover})
			node, rpcs := c.Nodes()[0], s.everyRPC()
			equal(t, "RPCs", len(rpcs), len(cachev1.CacheService_ServiceDesc.Methods))
			equal(t, "taking the lease", rpcs["GetOrLease"](s.ctx()), nil)
			idle, busy := s.multiplex(), s.multiplex()
			connectIdle(t, s.Addr, "", 1)
			connectIdle(t, s.Addr, prefaceAndSettings, 1)

			node.Freeze()
			results := map[string]func() error{}
			for name, call := range rpcs {
				for i := range 8 { // Later ones may wait for the first, as for the command table.
					results[fmt.Sprint(name, i)] = later(func() error { return call(within(t, time.Minute)) })
				}
			}
			busy.send(1, &cachev1.Call{Timeout: durationpb.New(time.Minute), Request: &cachev1.Call_Increment{Increment: counting("n")}})
			testcluster.Eventually(t, "the calls to wait", func() bool { return s.Metric("slotgate_inflight_calls") == float64(len(results)+1) })
			began := time.Now()
			s.Signal(syscall.SIGTERM)
			wantError(t, failure(idle.Recv()), "DRAINING")
			if thaws {
				node.Thaw()
			}

			for name, result := range results {
				if err := result(); err != nil && (reason(err) == "" || thaws && reason(err) != "DRAINING") {
					t.Errorf("%s: %v", name, err)
				}
			}
			reply := busy.replies(1)[1]
			equal(t, "the call on the stream succeeded", reply.GetIncrement() != nil, thaws)
			equal(t, "it has a reason", reply.GetError().GetReason() != 0, !thaws)
			equal(t, "exit code", s.Wait(), 0)
			atMost(t, "time to stop", time.Since(began), 10*time.Second)
		})
	}
}

func TestASilentPeerHoldsBackNoGOAWAY(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	st := s.multiplex()
	s.get("k")
	connectIdle(t, s.Addr, "", 1)
	testcluster.Eventually(t, "the peer to be accepted", func() bool { return s.Metric("slotgate_connections") == 2 })
	s.Signal(syscall.SIGTERM)
	wantError(t, failure(st.Recv()), "DRAINING")
	equal(t, "exit code", s.Wait(), 0)
	equal(t, "it waited for the peer", strings.Contains(s.Logs(), "ending them early"), false)
}
