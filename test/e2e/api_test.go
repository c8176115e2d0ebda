package e2e

import (
	"math"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestValuesAreStoredAsTheyAre(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	for key, value := range map[string]string{"": "empty key", "\x00\r\n\xff": "\r\n$-1\r\n", "empty": "", "big": strings.Repeat("x", 8e6)} {
		equal(t, "before", s.get(key), missing)
		s.set(key, value)
		equal(t, "through the server", s.get(key), value)
		equal(t, "on the node", node.Do("GET", key).Text(), value)
	}
	if !strings.Contains(s.Logs(), "not in cluster mode") {
		t.Error("the log does not say that the seed is a single node")
	}
}

func TestConditionsAndExpiry(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	for _, step := range []struct {
		what    string
		request *cachev1.SetRequest
		applied bool
		expires bool
	}{
		{"if present, on a missing key", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfPresent{IfPresent: true}}, false, false},
		{"if empty, on a missing key", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfEquals{}}, false, false},
		{"first", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfAbsent{IfAbsent: true}, Expiry: ttl(time.Hour)}, true, true},
		{"if absent, on a value", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfAbsent{IfAbsent: true}}, false, true},
		{"if equal to another", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfEquals{IfEquals: []byte("x")}}, false, true},
		{"swapped", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfEquals{IfEquals: []byte("first")}, Expiry: &cachev1.SetRequest_KeepTtl{KeepTtl: true}}, true, true},
		{"kept", &cachev1.SetRequest{Expiry: &cachev1.SetRequest_KeepTtl{KeepTtl: true}}, true, true},
		{"if present, on a value", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfPresent{IfPresent: true}}, true, false},
		{"a condition that is false", &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfAbsent{}, Expiry: ttl(time.Hour)}, true, true},
	} {
		want := s.get("k")
		if step.applied {
			want = step.what
		}
		step.request.Key, step.request.Value = []byte("k"), []byte(step.what)
		equal(t, step.what+": applied", must(s.Set(s.ctx(), step.request))(t).Applied, step.applied)
		got := must(s.Get(s.ctx(), &cachev1.GetRequest{Key: []byte("k"), WithTtl: true}))(t)
		equal(t, step.what+": value", shown(got.Found, got.Value), want)
		equal(t, step.what+": expires", got.Ttl.AsDuration() > 59*time.Minute, step.expires)
	}

	expire := func(key string, request *cachev1.ExpireRequest) bool {
		request.Key = []byte(key)
		return must(s.Expire(s.ctx(), request))(t).Found
	}
	for range 2 { // The second finds a key with no TTL, for which PERSIST answers 0.
		equal(t, "persist", expire("k", &cachev1.ExpireRequest{Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}), true)
	}
	equal(t, "PTTL", node.Do("PTTL", "k").Int, -1)
	millennium := &cachev1.ExpireRequest{Expiry: &cachev1.ExpireRequest_Ttl{Ttl: &durationpb.Duration{Seconds: 3e10}}}
	equal(t, "expire on a missing key", expire("none", millennium), false)
	equal(t, "expire", expire("k", millennium), true)
	equal(t, "a TTL past Go's durations", must(s.Get(s.ctx(), &cachev1.GetRequest{Key: []byte("k"), WithTtl: true}))(t).Ttl.Seconds > 3e10-60, true)

	must(s.Set(s.ctx(), &cachev1.SetRequest{Key: []byte("k"), Expiry: ttl(time.Nanosecond)}))(t)
	testcluster.Eventually(t, "a TTL that was rounded up to end", func() bool { return s.get("k") == missing })
}

func TestIncrement(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	add := func(key string, delta int64, ttl *durationpb.Duration) (*cachev1.IncrementResponse, error) {
		return s.Increment(s.ctx(), &cachev1.IncrementRequest{Key: []byte(key), Delta: &delta, Ttl: ttl})
	}
	hour := durationpb.New(time.Hour)
	equal(t, "by default", must(s.Increment(s.ctx(), counting("old")))(t).Value, 1)
	equal(t, "by zero", must(add("old", 0, hour))(t).Value, 1)
	equal(t, "the TTL of a key that existed", node.Do("TTL", "old").Int, -1)
	equal(t, "a new key", must(add("new", math.MaxInt64-1, hour))(t).Value, math.MaxInt64-1)
	equal(t, "to the maximum", must(add("new", 1, durationpb.New(time.Second)))(t).Value, math.MaxInt64)
	equal(t, "the TTL of a new key", node.Do("TTL", "new").Int > 3500, true)

	s.set("word", "007")
	node.Do("LPUSH", "list", "x")
	for _, ttl := range []*durationpb.Duration{nil, hour} {
		wantError(t, failure(add("new", 1, ttl)), "WRONG_TYPE", "overflow")
		wantError(t, failure(add("word", 1, ttl)), "WRONG_TYPE", "not an integer")
		wantError(t, failure(add("list", 1, ttl)), "WRONG_TYPE")
	}
}

func TestIncrementIfPresentCreatesNoKey(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	add := func(key string) (*cachev1.IncrementResponse, error) {
		return s.Increment(s.ctx(), &cachev1.IncrementRequest{Key: []byte(key), IfPresent: true, Ttl: durationpb.New(time.Second)})
	}
	equal(t, "a missing key", must(add("absent"))(t).Missing, true)
	must(s.GetOrLease(s.ctx(), &cachev1.GetOrLeaseRequest{Key: []byte("leased")}))(t)
	equal(t, "a leased key", must(add("leased"))(t).Missing, true)
	equal(t, "keys, of which a lease is none once a write has voided it", node.Do("DBSIZE").Int, 0)

	node.Do("SET", "counter", "-1", "EX", "3600")
	zero := must(add("counter"))(t)
	equal(t, "a counter that reaches zero is missing", zero.Missing || zero.Value != 0, false)
	equal(t, "its TTL is kept", node.Do("TTL", "counter").Int > 3500, true)
	s.set("word", "x")
	wantError(t, failure(add("word")), "WRONG_TYPE")
}

func TestBatchesCrossSlotsInOneRoundTripPerNode(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{})
	keys := numbered("k", 3000)
	s.fill(keys...)
	hops := s.Metric("slotgate_hop_duration_seconds")
	equal(t, "values", s.mget(slices.Concat(keys, []string{"none", "k7"})...), slices.Concat(keys, []string{missing, "k7"}))
	equal(t, "hops", s.Metric("slotgate_hop_duration_seconds")-hops, 3)
	equal(t, "hits", s.Metric("slotgate_hits_total"), 3001)

	must(s.MSet(s.ctx(), &cachev1.MSetRequest{Entries: []*cachev1.Entry{
		{Key: []byte("a"), Value: []byte("1"), Ttl: durationpb.New(time.Hour)},
		{Key: []byte("b"), Value: []byte("2"), Ttl: durationpb.New(time.Hour)},
		{Key: []byte("a"), Value: []byte("3")},
	}}))(t)
	equal(t, "the last entry wins", s.mget("a", "b"), []string{"3", "2"})
	equal(t, "with its own TTL", []bool{c.Owner("a").Do("TTL", "a").Int > 0, c.Owner("b").Do("TTL", "b").Int > 0}, []bool{false, true})
	equal(t, "deleted", must(s.Delete(s.ctx(), &cachev1.DeleteRequest{Keys: raw("a", "b", "a", "none")}))(t).Deleted, 2)

	equal(t, "an empty MGet", s.mget(), nil)
	s.fill()
	must(s.Delete(s.ctx(), new(cachev1.DeleteRequest)))(t)

	c.Owner("hash").Do("HSET", "hash", "field", "x")
	err := failure(s.MGet(s.ctx(), &cachev1.MGetRequest{Keys: raw("k1", "hash")}))
	wantError(t, err, "WRONG_TYPE")
	info := servertest.Reason(err)
	equal(t, "ErrorInfo", []any{info.Domain, info.Metadata["node"], info.Metadata["slot"]}, []any{"slotgate", c.Owner("hash").Addr, c.Slot("hash")})
	items := must(s.MGet(s.ctx(), &cachev1.MGetRequest{Keys: raw("k1", "hash"), AllowPartial: true}))(t).Items
	equal(t, "partial", []any{items[0].Found, items[1].Error.GetReason()}, []any{true, cachev1.Reason_REASON_WRONG_TYPE})
}

func TestBadRequestsNameTheirFieldAndWriteNothing(t *testing.T) {
	t.Parallel()
	node, s := standalone(t)
	ctx, key := s.ctx(), []byte("k")
	check := func(err error, field string) {
		t.Helper()
		wantError(t, err, "BAD_REQUEST", field)
		equal(t, "code", status.Code(err), codes.InvalidArgument)
	}
	for _, bad := range []*durationpb.Duration{{}, {Seconds: -1}, {Nanos: -1}, {Seconds: 1, Nanos: -1}, {Nanos: 2e9}, {Seconds: math.MaxInt64}} {
		check(failure(s.Set(ctx, &cachev1.SetRequest{Key: key, Expiry: &cachev1.SetRequest_Ttl{Ttl: bad}})), "ttl")
		check(failure(s.MSet(ctx, &cachev1.MSetRequest{Entries: []*cachev1.Entry{{Key: key}, {Ttl: bad}}})), "entries[1].ttl")
		check(failure(s.Expire(ctx, &cachev1.ExpireRequest{Expiry: &cachev1.ExpireRequest_Ttl{Ttl: bad}})), "ttl")
		check(failure(s.Increment(ctx, &cachev1.IncrementRequest{Ttl: bad})), "ttl")
		check(failure(s.GetOrLease(ctx, &cachev1.GetOrLeaseRequest{LeaseTtl: bad})), "lease_ttl")
	}
	check(failure(s.Get(ctx, &cachev1.GetRequest{Consistency: 9})), "consistency")
	check(failure(s.MGet(ctx, &cachev1.MGetRequest{Consistency: -1})), "consistency")
	check(failure(s.Set(ctx, &cachev1.SetRequest{Condition: &cachev1.SetRequest_IfLease{}})), "if_lease")
	check(failure(s.Expire(ctx, new(cachev1.ExpireRequest))), "expiry")
	check(failure(s.Expire(ctx, &cachev1.ExpireRequest{Expiry: &cachev1.ExpireRequest_Persist{}})), "expiry")
	check(failure(s.Eval(ctx, new(cachev1.EvalRequest))), "script")
	check(failure(s.Eval(ctx, &cachev1.EvalRequest{Script: "return 1", Name: "one"})), "name")
	check(failure(s.Eval(ctx, &cachev1.EvalRequest{Name: "unknown"})), "name")
	wantError(t, failure(s.Eval(ctx, script("return 1", "a", "{a}b", "b"))), "CROSS_SLOT", "keys[0]", "15495", "keys[2]", "3300", "hash tag")
	equal(t, "keys on the node", node.Do("DBSIZE").Int, 0)
	atMost(t, "log lines for 40 failures", strings.Count(s.Logs(), "finished call"), 20)
}
