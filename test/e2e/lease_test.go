package e2e

import (
	"cmp"
	"fmt"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func leasing(key string, d time.Duration) *cachev1.GetOrLeaseRequest {
	return &cachev1.GetOrLeaseRequest{Key: []byte(key), LeaseTtl: durationpb.New(d)}
}

func (s server) lease(key string) []byte {
	s.t.Helper()
	got := must(s.GetOrLease(s.ctx(), leasing(key, time.Hour)))(s.t)
	if got.Found || len(got.Lease) == 0 {
		s.t.Fatalf("%q: got %v, want a lease", key, got)
	}
	return got.Lease
}

func (s server) fillWith(lease []byte, key, value string) bool {
	s.t.Helper()
	request := setting(key, value)
	request.Condition = &cachev1.SetRequest_IfLease{IfLease: lease}
	return must(s.Set(s.ctx(), request))(s.t).Applied
}

// leaseCallers starts n GetOrLease calls, spread over the servers.
func leaseCallers(t *testing.T, n int, request *cachev1.GetOrLeaseRequest, servers ...server) <-chan *cachev1.GetOrLeaseResponse {
	responses, ctx := make(chan *cachev1.GetOrLeaseResponse, n), within(t, longDeadline)
	for i := range n {
		go func() {
			response, err := servers[i%len(servers)].GetOrLease(ctx, request)
			if err != nil {
				t.Error(err)
			}
			responses <- response
		}()
	}
	return responses
}

func TestOneOf500CallersFillsTheKey(t *testing.T) {
	node, a := standalone(t)
	b := serve(t, "--seeds", node.Addr)
	responses := leaseCallers(t, 500, leasing("k", time.Hour), a, b)
	lease := (<-responses).GetLease()
	testcluster.Eventually(t, "the rest to wait", func() bool {
		return a.Metric("slotgate_inflight_calls")+b.Metric("slotgate_inflight_calls") == 499
	})
	equal(t, "filled", a.fillWith(lease, "k", "value"), true)
	for range 499 {
		equal(t, "a waiter's value", string((<-responses).GetValue()), "value")
	}
	atMost(t, "polls", node.Calls("evalsha"), 499)
	equal(t, "leases granted", a.Metric("slotgate_leases_total", "event=granted")+b.Metric("slotgate_leases_total", "event=granted"), 1)
	equal(t, "the value's TTL", node.Do("TTL", "k").Int, -1)
}

func TestOneWaiterTakesOverFromAHolderThatDied(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	stale := must(s.GetOrLease(s.ctx(), leasing("k", 500*time.Millisecond)))(t).Lease
	responses := leaseCallers(t, 20, leasing("k", time.Hour), s)
	lease := (<-responses).GetLease()
	equal(t, "the old holder's fill", s.fillWith(stale, "k", "stale"), false)

	err := failure(s.GetOrLease(withDefaultTimeout(t), leasing("k", time.Hour)))
	wantError(t, err, "FILL_PENDING", "waiting for the value")
	equal(t, "code", status.Code(err), codes.DeadlineExceeded)

	equal(t, "the new holder's fill", s.fillWith(lease, "k", "fresh"), true)
	for range 19 {
		equal(t, "a waiter's value", string((<-responses).GetValue()), "fresh")
	}
}

func TestLeaseWaitersDoNotReportAStalledNodeAsAPendingFill(t *testing.T) {
	if testing.Short() {
		t.Skip("depends on a short timeout")
	}
	node, s := standalone(t, "--default-timeout=240ms")
	node.Do("CLIENT", "PAUSE", "20000", "WRITE")
	var results []func() error
	for range 10 {
		results = append(results, later(func() error {
			return failure(s.GetOrLease(withDefaultTimeout(t), &cachev1.GetOrLeaseRequest{Key: []byte("k")}))
		}))
	}
	for _, result := range results {
		if err := result(); err == nil || reason(err) == "FILL_PENDING" {
			t.Errorf("got %v", err)
		}
	}
}

func TestALeasedKeyIsAbsentAndAnyWriteVoidsTheLease(t *testing.T) {
	t.Parallel()
	node, s := standalone(t, nearFlags...)
	ctx, key := s.ctx(), []byte("k")
	lease := s.lease("k")
	equal(t, "reads", []any{s.get("k"), s.read("k", eventual), s.mget("k")}, []any{missing, missing, []string{missing}})
	equal(t, "Expire", must(s.Expire(ctx, &cachev1.ExpireRequest{Key: key, Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}))(t).Found, false)
	equal(t, "what a direct client sees", node.Do("HGET", "k", "slotgate:lease").Text(), string(lease))
	equal(t, "a fill with another lease", s.fillWith([]byte("other"), "k", "x"), false)
	equal(t, "the holder's fill", s.fillWith(lease, "k", "x"), true)
	equal(t, "a second fill", s.fillWith(lease, "k", "y"), false)

	set := func(request *cachev1.SetRequest) func() bool {
		request.Key, request.Value = key, []byte("1")
		return func() bool { return must(s.Set(ctx, request))(t).Applied }
	}
	for name, tc := range map[string]struct {
		write func() bool
		want  bool // whether the key then holds 1
	}{
		"Set":        {set(new(cachev1.SetRequest)), true},
		"keep_ttl":   {set(&cachev1.SetRequest{Expiry: &cachev1.SetRequest_KeepTtl{KeepTtl: true}}), true},
		"if_absent":  {set(&cachev1.SetRequest{Condition: &cachev1.SetRequest_IfAbsent{IfAbsent: true}}), true},
		"if_present": {set(&cachev1.SetRequest{Condition: &cachev1.SetRequest_IfPresent{IfPresent: true}}), false},
		"if_equals":  {set(&cachev1.SetRequest{Condition: &cachev1.SetRequest_IfEquals{}}), false},
		"Increment":  {func() bool { return must(s.Increment(ctx, counting("k")))(t).Value == 1 }, true},
		"Delete":     {func() bool { return must(s.Delete(ctx, &cachev1.DeleteRequest{Keys: raw("k")}))(t).Deleted == 1 }, false},
	} {
		node.Do("DEL", "k")
		lease := s.lease("k")
		equal(t, name, tc.write(), tc.want)
		equal(t, name+": a late fill", s.fillWith(lease, "k", "stale"), false)
		equal(t, name+": value and TTL", []any{s.get("k") == "1", node.Do("TTL", "k").Int < 0}, []any{tc.want, true})
	}

	node.Do("HSET", "hash", "field", "x")
	wantError(t, failure(s.GetOrLease(ctx, leasing("hash", time.Hour))), "WRONG_TYPE")
}

func TestLeasesWorkForEveryKeyAndDuringAMigration(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2})
	for _, key := range []string{"", "}", "{}", "a}{b", "{a}b"} {
		equal(t, key, s.fillWith(s.lease(key), key, "x"), true)
	}
	source := c.Owner("tag")
	target := c.Primaries()[0]
	if target == source {
		target = c.Primaries()[1]
	}
	leases := map[string][]byte{"{tag}stays": s.lease("{tag}stays"), "{tag}moves": s.lease("{tag}moves")}
	c.BeginMigration(c.Slot("tag"), target).Move("{tag}moves")
	leases["{tag}new"] = s.lease("{tag}new")
	for key, lease := range leases {
		equal(t, key+" before", s.get(key), missing)
		equal(t, key+" filled", s.fillWith(lease, key, "x"), true)
		equal(t, key+" after", string(must(s.GetOrLease(s.ctx(), leasing(key, time.Hour)))(t).Value), "x")
	}
}

func leasingMany(token string, keys ...string) *cachev1.MGetOrLeaseRequest {
	return &cachev1.MGetOrLeaseRequest{Keys: raw(keys...), Lease: fmt.Appendf(nil, "%16s", token), LeaseTtl: durationpb.New(time.Hour)}
}

// states returns each item's value, state or reason.
func states(response *cachev1.MGetOrLeaseResponse) (list []string) {
	for _, item := range response.Items {
		list = append(list, cmp.Or(string(item.Value), strings.TrimPrefix(item.State.String(), "LEASE_STATE_")))
		if item.Error != nil {
			list[len(list)-1] = item.Error.Reason.String()
		}
	}
	return list
}

func TestBatchLeasesAreSharedWithTheSingleOnes(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{})
	s.set("warm", "v")
	c.Owner("list").Do("LPUSH", "list", "x")
	single, request := s.lease("held"), leasingMany("first", "warm", "a", "held", "list", "b", "c")
	equal(t, "a batch", states(must(s.MGetOrLease(s.ctx(), request))(t)), []string{"v", "LEASED", "PENDING", "REASON_WRONG_TYPE", "LEASED", "LEASED"})

	waiting := leasingMany("second", "a", "held")
	equal(t, "at its deadline", states(must(s.MGetOrLease(withDefaultTimeout(t), waiting))(t)), []string{"PENDING", "PENDING"})
	waiter := later(func() error {
		response, err := s.MGetOrLease(s.ctx(), waiting)
		equal(t, "a waiter", states(response), []string{"filled", "single"})
		return err
	})
	updated := must(s.UpdateLeases(s.ctx(), &cachev1.UpdateLeasesRequest{
		Lease: request.Lease, Fill: []*cachev1.Entry{{Key: []byte("a"), Value: []byte("filled")}, {Key: []byte("held")}},
		Release: raw("b", "warm"), Renew: raw("c", "none"), LeaseTtl: durationpb.New(2 * time.Hour),
	}))(t)
	equal(t, "the lost keys", updated.Lost, raw("held", "warm", "none"))
	equal(t, "the single fill", s.fillWith(single, "held", "single"), true)
	equal(t, "the waiter's error", waiter(), nil)
	equal(t, "the released key", c.Owner("b").Do("EXISTS", "b").Int, 0)
	atMost(t, "the renewed lease", 3601, c.Owner("c").Do("TTL", "c").Int)
	wantError(t, failure(s.MGetOrLease(s.ctx(), &cachev1.MGetOrLeaseRequest{Keys: raw("k"), Lease: []byte("short")})), "BAD_REQUEST", "16 to 64")
}

func TestATokenIsNeverSentAgainAfterALostReply(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Proxied: true, NodeTimeout: noFailover})
	node := c.Primaries()[0]
	// loseReply returns the token that the node got.
	loseReply := func(key string, call func()) string {
		s.lease("opens the connection for " + key)
		node.Do("CLIENT", "PAUSE", "20000", "WRITE")
		ended := later(func() error { call(); return nil })
		testcluster.Eventually(t, "the script to wait", func() bool { return node.InfoInt("blocked_clients") > 0 })
		node.Proxy.Swallow()
		node.Do("CLIENT", "UNPAUSE")
		var token string
		testcluster.Eventually(t, "the lease", func() bool {
			token = node.Do("HGET", key, "slotgate:lease").Text()
			return token != ""
		})
		node.Proxy.Cut()
		_ = ended()
		return token
	}

	var granted []byte
	lost := loseReply("single", func() { granted = must(s.GetOrLease(s.ctx(), leasing("single", time.Hour)))(t).Lease })
	equal(t, "GetOrLease returned the lost token", string(granted) == lost, false)
	equal(t, "the new token's fill", s.fillWith(granted, "single", "v"), true)
	loseReply("batch", func() {
		equal(t, "MGetOrLease", states(must(s.MGetOrLease(s.ctx(), leasingMany("token", "batch")))(t)), []string{"REASON_OUTCOME_UNKNOWN"})
	})
}

func TestALeaseThatIsGrantedAfterItsCallerLeftIsReleased(t *testing.T) {
	if testing.Short() {
		t.Skip("depends on a short timeout")
	}
	node, s := standalone(t)
	s.lease("loads the script")
	node.Do("CLIENT", "PAUSE", "20000", "WRITE")
	st := s.multiplex()
	st.send(1, &cachev1.Call{Request: &cachev1.Call_MgetOrLease{MgetOrLease: leasingMany("token", "k")}})
	testcluster.Eventually(t, "the script to wait", func() bool { return node.InfoInt("blocked_clients") > 0 })
	ping := &cachev1.Call{Id: 2, Request: &cachev1.Call_Ping{Ping: new(cachev1.PingRequest)}}
	equal(t, "cancelling", st.Send(&cachev1.MultiplexRequest{CancelIds: []uint64{1}, Calls: []*cachev1.Call{ping}}), nil)
	st.replies(1)
	node.Do("CLIENT", "UNPAUSE")
	equal(t, "the call's code", codes.Code(st.replies(1)[1].GetError().GetCode()), codes.Canceled)
	equal(t, "the lease", node.Do("EXISTS", "k").Int, 0)
}
