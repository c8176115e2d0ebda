package e2e

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// These tests check that one caller's calls cost the other callers little.

func TestASlowReadIsSentAtMostThreeTimes(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, NodeTimeout: noFailover}, "--default-timeout=4s")
	replicated(t, c, "k")
	s.readUntilReplica(c.Replica(c.Primaries()[0]), "k")
	// The reply never ends, so each connection that carries the read turns silent.
	for _, node := range c.Nodes() {
		node.Proxy.Rewrite("$1\r\nk\r\n", "$1000000\r\n")
	}
	gets := c.Calls("get")
	wantError(t, failure(s.Get(withDefaultTimeout(t), &cachev1.GetRequest{Key: []byte("k"), Consistency: eventual})), "NODE_UNREACHABLE")
	atMost(t, "GETs", c.Calls("get")-gets, 3)
}

func TestABulkMSetLeavesRoomForSmallWrites(t *testing.T) {
	t.Parallel()
	node, proxy, s := proxied(t, "--max-node-queue=1MiB")
	bulk := new(cachev1.MSetRequest)
	for _, key := range raw(numbered("bulk", 2000)...) {
		bulk.Entries = append(bulk.Entries, &cachev1.Entry{Key: key, Value: make([]byte, 800), Ttl: durationpb.New(time.Hour)})
	}
	proxy.Delay(5 * time.Millisecond)
	small := startLoad(t, 2, time.Millisecond, s.counts(numbered("n", 2)))
	for range 3 {
		must(s.MSet(s.ctx(), bulk))(t)
		s.set("large", strings.Repeat("x", 2<<20))
	}
	small.stop()
	equal(t, "keys", node.Do("DBSIZE").Int, 2003)
}

func TestNewLargeKeysStopCuttingOtherWrites(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	keys := numbered("export:", 8)
	storeDirectly(node, 4<<20, keys...)
	limitOutputBuffer(t, node, "1mb")
	equal(t, "the first", s.run("GETDEL "+keys[0]), "OUTCOME_UNKNOWN")

	writers := startLoad(t, 4, 0, func(ctx context.Context, caller int) error {
		response, err := s.Execute(ctx, pipeline(fmt.Sprint("SET other", caller, " v")))
		if got := resultsText(response); err == nil && got != "OK" {
			return fmt.Errorf("got %v", response)
		}
		return err
	})
	for _, key := range keys[1:] {
		writers.run(20)
		equal(t, key, s.run("GETDEL "+key), "OUTCOME_UNKNOWN")
	}
	writers.run(20)
}

func TestReadsOfOneLargeHashAreSentInParts(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	value := strings.Repeat("x", 100<<10)
	node.Do("HSET", "h", "f", value)
	limitOutputBuffer(t, node, "4mb")
	read := func() {
		t.Helper()
		for i, result := range must(s.Execute(s.ctx(), pipeline(slices.Repeat([]string{"HGET h f"}, 100)...)))(t).Results {
			if string(result.Value.GetData()) != value {
				t.Fatalf("result %d: %v", i, result.Error)
			}
		}
	}
	read()
	equal(t, "HGETs", node.Calls("hget"), 100) // No part was cut and sent again.

	limitOutputBuffer(t, node, "256kb") // Now they work only one by one.
	read()
}
