package e2e

import (
	"context"
	"fmt"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/encoding/gzip"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestRequestsPastALimit(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, "--max-key-size=10", "--max-value-size=1KiB", "--max-script-size=20",
		"--max-batch-keys=50", "--max-request-size=20KB", "--max-response-size=10KB")
	ctx, full := s.ctx(), strings.Repeat("x", 1024)
	wantError(t, failure(s.Get(ctx, getting("12345678901"))), "TOO_LARGE", "key", "--max-key-size")
	wantError(t, failure(s.Delete(ctx, &cachev1.DeleteRequest{Keys: raw("a", full)})), "TOO_LARGE", "keys[1]")
	wantError(t, failure(s.Set(ctx, setting("k", full+"x"))), "TOO_LARGE", "value", "--max-value-size")
	wantError(t, failure(s.Eval(ctx, script(full))), "TOO_LARGE", "--max-script-size")
	for _, n := range []int{51, 5000} {
		wantError(t, failure(s.MGet(ctx, &cachev1.MGetRequest{Keys: make([][]byte, n)})), "TOO_LARGE", "--max-batch-keys")
	}
	// gRPC's own refusal would have no reason, and would come after reading it all.
	wantError(t, failure(s.Set(ctx, setting("k", strings.Repeat(full, 30)))), "TOO_LARGE", "--max-request-size")
	equal(t, "keys on the node", node.Do("DBSIZE").Int, 0)

	must(s.Set(ctx, setting("1234567890", full), grpc.UseCompressor(gzip.Name)))(t)
	equal(t, "a value at the limit, sent compressed", s.get("1234567890"), full)
	many := raw(strings.Fields(strings.Repeat("1234567890 ", 10))...)
	wantError(t, failure(s.MGet(ctx, &cachev1.MGetRequest{Keys: many})), "TOO_LARGE", "--max-response-size")
	must(s.Set(ctx, setting("short", full[:250])))(t)
	many = raw(strings.Fields(strings.Repeat("short ", 50))...)
	wantError(t, failure(s.MGet(ctx, &cachev1.MGetRequest{Keys: many})), "TOO_LARGE", "--max-response-size")
}

func TestAnOversizedValueIsNotBufferedAndFailsNoOtherCall(t *testing.T) {
	if testing.Short() {
		t.Skip("measures memory, with a second build of the server")
	}
	node := testcluster.Standalone(t, testcluster.Options{})
	node.Do("SETRANGE", "huge", "60000000", "x")
	s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Plain: true})
	s.fill("small")
	others := startLoad(t, 4, time.Millisecond, s.reads("small"))
	wantError(t, failure(s.Get(s.ctx(), getting("huge"))), "TOO_LARGE")
	others.run(20)
	equal(t, "a connection was cut", strings.Contains(s.Logs(), "was cut"), false)
	atMost(t, "peak MiB", s.PeakRSS()>>20, 57)
}

func TestAFrozenNodeUsesBoundedMemoryAndDelaysOnlyItsOwnCalls(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	c := testcluster.Start(t, testcluster.Options{NodeTimeout: noFailover})
	s := start(t, servertest.Options{Args: c.Flags(), Plain: true})
	frozen, healthy := c.KeyOn(c.Primaries()[0], "k"), c.KeyOn(c.Primaries()[1], "k")
	s.fill(frozen, healthy)
	c.Primaries()[0].Freeze()
	others := startLoad(t, 2, time.Millisecond, s.reads(healthy))

	// Each of the 100 callers keeps 5 calls open: twice what may wait for a node.
	ctx, cancel := context.WithTimeout(t.Context(), longDeadline)
	request := setting(frozen, strings.Repeat("x", 256<<10))
	var overloaded atomic.Int64
	var callers sync.WaitGroup
	for range 100 * 5 {
		callers.Go(func() {
			if err := failure(s.Set(ctx, request)); reason(err) == "OVERLOADED" {
				overloaded.Add(1)
			} else if ctx.Err() == nil {
				t.Errorf("got %v", err)
			}
		})
	}
	testcluster.Eventually(t, "all but 64 MiB to be refused", func() bool { return overloaded.Load() >= 500-256 })
	others.run(50)
	cancel()
	callers.Wait()
	atMost(t, "peak MiB", s.PeakRSS()>>20, 300)
}

func TestCallsForADeadNodeLeaveRoomForOthers(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover}, "--max-inflight-calls=80")
	dead, healthy := c.KeyOn(c.Primaries()[0], "k"), c.KeyOn(c.Primaries()[1], "k")
	s.fill(healthy)
	c.Primaries()[0].Kill()
	s.awaitState(c.Primaries()[0], "down")
	ctx := s.ctx()
	for n := 1; n <= 10; n++ {
		later(func() error { return failure(s.Get(ctx, getting(dead))) })
	}
	testcluster.Eventually(t, "calls to wait", func() bool { return s.Metric("slotgate_node_queue_calls") == 10 })
	wantError(t, failure(s.Get(ctx, getting(dead))), "OVERLOADED", c.Primaries()[0].Addr)
	startLoad(t, 60, 0, s.reads(healthy)).run(300)
}

func TestAtTenTimesItsCapacityTheServerKeepsServing(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	node := testcluster.Standalone(t, testcluster.Options{})
	s := start(t, servertest.Options{
		Args: []string{"--seeds", node.Addr, "--max-inflight-bytes=32MiB"}, Env: []string{"GOMEMLIMIT=200MiB"}, Plain: true,
	})
	request := setting("k", strings.Repeat("x", 4<<20))
	s.set("k", string(request.Value))
	var served, refused atomic.Int64
	flood := startLoad(t, 80, 10*time.Millisecond, func(ctx context.Context, caller int) error {
		var err error
		if caller%2 == 0 {
			err = failure(s.Set(ctx, request))
		} else {
			err = failure(s.Get(ctx, getting("k")))
		}
		switch {
		case err == nil:
			served.Add(1)
		case reason(err) == "OVERLOADED":
			refused.Add(1)
		default:
			return fmt.Errorf("neither served nor refused: %w", err)
		}
		return nil
	})
	testcluster.Eventually(t, "calls served and refused", func() bool { return served.Load() > 30 && refused.Load() > 100 })
	flood.stop()
	atMost(t, "peak MiB", s.PeakRSS()>>20, 256)
	testcluster.Eventually(t, "all bytes to be released", func() bool { return s.Metric("slotgate_inflight_bytes") == 0 })
}
