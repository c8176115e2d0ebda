package client_test

import (
	"bytes"
	"context"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestWithARealCluster(t *testing.T) {
	t.Parallel()
	cluster := testcluster.Start(t, testcluster.Options{})
	start := func(flags ...string) *client.Client {
		return connect(t, servertest.Start(t, servertest.Options{Args: cluster.Flags(flags...)}).Addr)
	}
	a, b := start(), start("--max-value-size", "1KiB")

	run := func(name string, test func(ctx context.Context, t *testing.T)) {
		t.Run(name, func(t *testing.T) { test(patient(t), t) })
		t.Run(name+" sampled", func(t *testing.T) { test(sampled(patient(t)), t) })
	}
	run("values", func(ctx context.Context, t *testing.T) { testValues(ctx, t, a) })
	run("expiry", func(ctx context.Context, t *testing.T) { testExpiry(ctx, t, a, cluster) })
	run("scripts", func(ctx context.Context, t *testing.T) { testScripts(ctx, t, a) })
	t.Run("commands", func(t *testing.T) { testCommands(t, a) })
	t.Run("typed replies", func(t *testing.T) { testReplies(t, a) })
	t.Run("a scan can be stopped", func(t *testing.T) { testStoppedScan(t, a) })
	t.Run("one of many fetchers loads", func(t *testing.T) { testStampede(t, a, b) })
	t.Run("a fetcher that fails releases its lease", func(t *testing.T) { testFailedLoad(t, b, cluster) })
	t.Run("a write during a load wins", func(t *testing.T) { testVoidedLease(t, a, b) })
}

func testValues(ctx context.Context, t *testing.T, c *client.Client) {
	key, one, two := t.Name()+"\xff", []byte("one"), []byte("two")
	equal(t, results(c.Get(ctx, key)), []byte(nil), false, nil)
	equal(t, results(c.Set(ctx, key, one, 0, client.IfPresent())), false, nil)
	equal(t, results(c.Set(ctx, key, nil, 0, client.IfAbsent())), true, nil)
	equal(t, results(c.Get(ctx, key)), []byte{}, true, nil)
	equal(t, results(c.Set(ctx, key, one, 0, client.IfAbsent())), false, nil)
	equal(t, results(c.Set(ctx, key, one, 0, client.IfEquals(nil))), true, nil)
	equal(t, results(c.Set(ctx, key, two, 0, client.IfEquals(nil))), false, nil)

	equal(t, results(c.MSet(ctx, map[string][]byte{key + "2": two, key + "0": nil}, 0)), nil)
	keys := []string{key, key + "2", key + "0", key + "absent"}
	values, err := c.MGet(ctx, keys, client.Eventual())
	if err != nil {
		t.Fatal(err)
	}
	_ = append(values[0], "!!"...) // must not reach the next value
	equal(t, results(values), [][]byte{one, two, {}, nil})
	equal(t, results(c.Delete(ctx, keys, client.Idempotent())), 3, nil)
	withLong := append([]string{strings.Repeat("k", 64<<10)}, keys...)
	equal(t, results(c.MSet(ctx, map[string][]byte{key: one, key + "0": nil}, 0)), nil)
	equal(t, results(c.MGet(ctx, withLong)), [][]byte{nil, one, nil, {}, nil}, nil)
	equal(t, results(c.MGet(ctx, nil)), [][]byte{}, nil)

	large := bytes.Repeat(one, 3<<19) // past gRPC's default limit
	equal(t, results(c.Set(ctx, key, large, 0)), true, nil)
	equal(t, results(c.Get(ctx, key)), large, true, nil)
}

func testExpiry(ctx context.Context, t *testing.T, c *client.Client, cluster *testcluster.Cluster) {
	key := t.Name()
	wantHours := func(want int64) {
		t.Helper()
		if got := (cluster.Owner(key).Do("TTL", key).Int + 60) / 3600; got != want {
			t.Errorf("the key has %d hours to live, want %d", got, want)
		}
	}
	equal(t, results(c.Expire(ctx, key, time.Hour)), false, nil)
	equal(t, results(c.Increment(ctx, key, -5, time.Hour)), int64(-5), nil)
	wantHours(1)
	equal(t, results(c.Expire(ctx, key, 2*time.Hour)), true, nil)
	equal(t, results(c.Set(ctx, key, []byte("x"), 0, client.KeepTTL())), true, nil)
	wantHours(2)
	equal(t, results(c.Persist(ctx, key)), true, nil)
	wantHours(0)
	equal(t, results(c.MSet(ctx, map[string][]byte{key: []byte("x")}, 3*time.Hour)), nil)
	wantHours(3)

	_, err := c.Increment(ctx, key, 1, 0)
	wantError(t, err, codes.FailedPrecondition, cachev1.Reason_REASON_WRONG_TYPE)
	_, err = c.Set(ctx, key, nil, -time.Second)
	wantError(t, err, codes.InvalidArgument, cachev1.Reason_REASON_BAD_REQUEST)
}

func testScripts(ctx context.Context, t *testing.T, c *client.Client) {
	result, err := c.Eval(ctx, client.Script{Source: "return KEYS[1] .. ARGV[1]"}, []string{"a"}, []byte("b"))
	equal(t, results(string(result.GetData()), err), "ab", nil)
	_, err = c.Eval(ctx, client.Script{Source: "return 1"}, []string{"a", "b"})
	wantError(t, err, codes.InvalidArgument, cachev1.Reason_REASON_CROSS_SLOT)
	_, err = c.Eval(ctx, client.Script{Source: "return redis.call('SET', KEYS[1], 1)", ReadOnly: true}, []string{"a"})
	wantError(t, err, codes.FailedPrecondition, cachev1.Reason_REASON_SCRIPT_ERROR)
}

func testCommands(t *testing.T, c *client.Client) {
	ctx, commands := patient(t), []client.Command{{"HSET", "hash", "f", "\xff"}, {"HGET", "hash", "f"}, {"SCARD", "set"}}
	got, err := c.Execute(ctx, commands, client.Idempotent())
	if err != nil {
		t.Fatal(err)
	}
	equal(t, results(got[0].Value.GetInteger(), string(got[1].Value.GetData()), got[2].Err), int64(1), "\xff", nil)
	_, err = c.Execute(ctx, commands, client.Atomic())
	wantError(t, err, codes.InvalidArgument, cachev1.Reason_REASON_CROSS_SLOT)
	_, err = c.Execute(ctx, commands[1:], client.Eventual())
	wantError(t, err, codes.OK, noReason)
}

func testStoppedScan(t *testing.T, c *client.Client) {
	ctx := patient(t)
	equal(t, results(c.MSet(ctx, map[string][]byte{"scanned:a": nil, "scanned:b": nil}, 0)), nil)
	listed := 0
	for _, err := range c.Scan(ctx, "scanned:") {
		wantError(t, err, codes.OK, noReason)
		listed++
		break
	}
	equal(t, results(listed), 1)
	equal(t, results(c.DeletePrefix(ctx, "scanned:")), 2, nil)
}
