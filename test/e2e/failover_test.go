package e2e

import (
	"context"
	"fmt"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// replicated sets key to its own name, and waits until the replicas have it.
func replicated(t *testing.T, c *testcluster.Cluster, keys ...string) {
	t.Helper()
	for _, key := range keys {
		owner := c.Owner(key)
		owner.Do("SET", key, key)
		equal(t, "replicas that have the key", owner.Do("WAIT", fmt.Sprint(len(c.Replicas(owner))), "10000").Int, int64(len(c.Replicas(owner))))
	}
}

func TestALostPrimaryIsReplacedWithoutErrors(t *testing.T) {
	if testing.Short() {
		t.Skip("waits for two failovers, and checks a time limit")
	}
	for state, fault := range map[string]func(*testcluster.Node){"down": (*testcluster.Node).Kill, "suspect": (*testcluster.Node).Freeze} {
		t.Run(state, func(t *testing.T) {
			c, longServer := stack(t, testcluster.Options{Replicas: 1})
			shortServer := serve(t, c.Flags()...) // This one gets only calls with short deadlines.
			primary := c.Primaries()[0]
			replica, key, counters := c.Replica(primary), c.KeyOn(primary, "k"), c.KeysOn(primary, "n", 2)
			replicated(t, c, key)
			readers := startLoad(t, 2, 5*time.Millisecond, longServer.reads(key))
			readers.run(5)

			fault(primary)
			served := make(chan time.Time, 1)
			startLoad(t, 1, time.Millisecond, func(ctx context.Context, _ int) error {
				ctx, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
				defer cancel()
				if shortServer.reads(key)(ctx, 0) == nil && len(served) == 0 {
					served <- time.Now()
				}
				return nil
			})
			longServer.awaitState(primary, state)
			unsent := startLoad(t, len(counters), time.Millisecond, longServer.counts(counters))

			replica.AwaitPromotion()
			promoted := time.Now()
			select {
			case at := <-served:
				atMost(t, "from promotion to service", at.Sub(promoted), 500*time.Millisecond)
			case <-time.After(longDeadline):
				t.Fatal("the key was never served")
			}
			unsent.run(10)
			readers.run(10)
			equal(t, "ready", longServer.Ready(), true)
		})
	}
}

func TestManualFailoversFailNoCall(t *testing.T) {
	if testing.Short() {
		t.Skip("waits about 10 s between two elections")
	}
	t.Parallel()
	c, s := stack(t, testcluster.Options{Replicas: 1, NodeTimeout: 5 * time.Second})
	idle := serve(t, c.Flags("--refresh-interval=1h")...)
	primary := c.Primaries()[0]
	replica, key, counters := c.Replica(primary), c.KeyOn(primary, "k"), c.KeysOn(primary, "n", 4)
	replicated(t, c, key)
	idle.read(key, eventual)
	writers := startLoad(t, len(counters), time.Millisecond, s.counts(counters))
	writers.run(20)

	c.Failover(replica)
	gets := primary.Calls("get")
	equal(t, "a strong read", idle.get(key), key)
	equal(t, "reads that the demoted node answered", primary.Calls("get")-gets, 0)

	primary.Restart()
	c.Settle()
	c.Failover(primary)
	writers.run(20)
}

func TestManyCallsToADeadShardCauseFewDialsQueriesAndLogs(t *testing.T) {
	if testing.Short() {
		t.Skip("loads the machine")
	}
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover, Proxied: true})
	dead := c.Primaries()[0]
	key := c.KeyOn(dead, "k")
	dead.Kill()
	s.awaitState(dead, "down")
	err := failure(s.Set(withDefaultTimeout(t), setting(key, "x")))
	wantError(t, err, "NODE_UNREACHABLE", dead.Addr)
	equal(t, "slot", servertest.Reason(err).GetMetadata()["slot"], fmt.Sprint(c.Slot(key)))

	start, queries, dials, lines := time.Now(), c.Calls("cluster|slots"), dead.Proxy.Accepted(), strings.Count(s.Logs(), "\n")
	startLoad(t, 200, 0, func(ctx context.Context, _ int) error {
		ctx, cancel := context.WithTimeout(ctx, 200*time.Millisecond)
		defer cancel()
		if _, err := s.Get(ctx, &cachev1.GetRequest{Key: []byte(key)}); err == nil {
			return fmt.Errorf("%s was read from a dead node", key)
		}
		return nil
	}).run(2000)
	queries, dials, lines = c.Calls("cluster|slots")-queries, dead.Proxy.Accepted()-dials, strings.Count(s.Logs(), "\n")-lines
	seconds := time.Since(start).Seconds()
	atMost(t, "topology queries a second", float64(queries)/seconds, 30)
	atMost(t, "dials a second", float64(dials)/seconds, 10)
	atMost(t, "log lines a second", float64(lines)/seconds, 10)
}
