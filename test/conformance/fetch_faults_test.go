package conformance_test

import (
	"bytes"
	"slices"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// startLeasing returns a server on which every read misses and every update succeeds. The nth
// MGetOrLease goes to the nth script, and later ones are granted.
func startLeasing(t *testing.T, scripts ...scripted.Script) *scripted.Server {
	return scripted.Start(t, scripted.Options{Script: func(c scripted.Call) (*cachev1.Reply, error) {
		switch n := len(leaseRequests(c.Server)); {
		case c.GetMget() != nil:
			items := convert(c.GetMget().Keys, func([]byte) *cachev1.Item { return new(cachev1.Item) })
			return &cachev1.Reply{Response: &cachev1.Reply_Mget{Mget: &cachev1.MGetResponse{Items: items}}}, nil
		case c.GetGet() != nil:
			return &cachev1.Reply{Response: &cachev1.Reply_Get{Get: new(cachev1.GetResponse)}}, nil
		case c.GetUpdateLeases() != nil:
			return &cachev1.Reply{Response: &cachev1.Reply_UpdateLeases{UpdateLeases: new(cachev1.UpdateLeasesResponse)}}, nil
		case n <= len(scripts):
			return scripts[n-1](c)
		}
		return leasing(nil)(c)
	}})
}

// leasing answers with these items, and leases all other keys.
func leasing(items map[string]*cachev1.LeaseItem) scripted.Script {
	return func(c scripted.Call) (*cachev1.Reply, error) {
		response := &cachev1.MGetOrLeaseResponse{Items: convert(c.GetMgetOrLease().Keys, func(key []byte) *cachev1.LeaseItem {
			if item := items[string(key)]; item != nil {
				return item
			}
			return &cachev1.LeaseItem{State: cachev1.LeaseState_LEASE_STATE_LEASED}
		})}
		return &cachev1.Reply{Response: &cachev1.Reply_MgetOrLease{MgetOrLease: response}}, nil
	}
}

func leaseRequests(s *scripted.Server) []scripted.Call {
	return slices.DeleteFunc(s.Calls(), func(c scripted.Call) bool { return c.GetMgetOrLease() == nil })
}

// updates returns the keys that were filled and released with the token of the nth request.
func updates(s *scripted.Server, n int) (filled, released []string) {
	for _, c := range s.Calls() {
		if update := c.GetUpdateLeases(); update != nil && bytes.Equal(update.Lease, leaseRequests(s)[n].GetMgetOrLease().Lease) {
			filled = append(filled, convert(update.Fill, func(e *cachev1.Entry) string { return string(e.Key) })...)
			released = append(released, convert(update.Release, func(key []byte) string { return string(key) })...)
		}
	}
	return filled, released
}

func awaitRelease(t *testing.T, s *scripted.Server, keys ...string) {
	t.Helper()
	testcluster.Eventually(t, "the first token's release", func() bool {
		_, released := updates(s, 0)
		return !slices.ContainsFunc(keys, func(key string) bool { return !slices.Contains(released, key) })
	})
}

func itemError(code codes.Code, reason cachev1.Reason) *cachev1.LeaseItem {
	return &cachev1.LeaseItem{Error: &cachev1.Error{Code: int32(code), Reason: reason, Message: "as scripted"}}
}

func TestEveryEndingOfAFetchReleases(t *testing.T) {
	t.Parallel()
	const loaded = `{"loads":[["a","b"]],"values":["va","vb"]}`
	fetch := fetchMany("v", "a", "b")
	// The server must not grant a lease after its release has run.
	wantCancelled := func(t *testing.T, s *scripted.Server) {
		t.Helper()
		awaitRelease(t, s, "a", "b")
		request := leaseRequests(s)[0]
		for _, message := range request.Stream.Requests() {
			if slices.Contains(message.CancelIds, request.Id) {
				return
			} else if slices.ContainsFunc(message.Calls, func(c *cachev1.Call) bool { return c.GetUpdateLeases() != nil }) {
				break
			}
		}
		t.Error("the request was not cancelled before the release")
	}
	wantNewToken := func(t *testing.T, s *scripted.Server) {
		t.Helper()
		if requests := leaseRequests(s); len(requests) != 2 || bytes.Equal(requests[0].GetMgetOrLease().Lease, requests[1].GetMgetOrLease().Lease) {
			t.Errorf("of %d requests, the second has no new token", len(requests))
		}
	}

	t.Run("a timeout", func(t *testing.T) {
		s := startLeasing(t, scripted.Ignore)
		c := openWith(t, call{Target: s.Addr, TimeoutMs: 1500})
		testcluster.Eventually(t, "a stream", func() bool { return c.do(call{Op: "wait_ready"}).Error == nil })
		c.expect(fetch, deadlineExceeded, "DEADLINE_EXCEEDED FILL_PENDING")
		wantCancelled(t, s)
	})
	t.Run("a cancellation", func(t *testing.T) {
		s := startLeasing(t, scripted.Ignore)
		c := open(t, s.Addr)
		pending := c.start(fetch)[0]
		testcluster.Eventually(t, "the request", func() bool { return len(leaseRequests(s)) > 0 })
		if c.do(call{Op: "cancel", Call: pending.call.ID}).summary() == "true" {
			pending.expect("CANCELLED")
			wantCancelled(t, s)
		}
	})
	t.Run("close", func(t *testing.T) {
		s := startLeasing(t, scripted.Ignore)
		c := open(t, s.Addr)
		pending := c.start(fetch)[0]
		testcluster.Eventually(t, "the request", func() bool { return len(leaseRequests(s)) > 0 })
		c.expect(call{Op: "close"}, "null")
		pending.expect("CANCELLED")
		wantCancelled(t, s)
	})
	t.Run("a lost reply", func(t *testing.T) {
		s := startLeasing(t, scripted.Cut)
		open(t, s.Addr).expect(fetch, loaded)
		awaitRelease(t, s, "a", "b")
		wantNewToken(t, s)
	})
	t.Run("the only server freezes", func(t *testing.T) {
		s := startLeasing(t, scripted.Ignore)
		pending := open(t, s.Addr).start(fetch)[0]
		testcluster.Eventually(t, "the request", func() bool { return len(leaseRequests(s)) > 0 })
		s.Freeze()
		time.Sleep(1500 * time.Millisecond) // The stream turns silent after 0.7 s.
		s.Thaw()
		pending.expect(loaded)
		awaitRelease(t, s, "a", "b")
		wantNewToken(t, s)
	})
	t.Run("a node's lost reply", func(t *testing.T) {
		unknown := itemError(codes.Unknown, cachev1.Reason_REASON_OUTCOME_UNKNOWN)
		s := startLeasing(t, leasing(map[string]*cachev1.LeaseItem{"a": unknown, "b": unknown}))
		open(t, s.Addr).expect(fetch, loaded)
		awaitRelease(t, s, "a", "b")
		wantNewToken(t, s)
	})
	t.Run("a shard is down", func(t *testing.T) {
		s := startLeasing(t, leasing(map[string]*cachev1.LeaseItem{"b": itemError(codes.Unavailable, cachev1.Reason_REASON_NODE_UNREACHABLE)}))
		open(t, s.Addr).expect(fetch, "UNAVAILABLE NODE_UNREACHABLE")
		awaitRelease(t, s, "a")
	})
}

func TestAFetchStoresOnlyWhatItHasLeased(t *testing.T) {
	t.Parallel()
	s := startLeasing(t, leasing(map[string]*cachev1.LeaseItem{
		"abandoned": {State: cachev1.LeaseState_LEASE_STATE_ABANDONED},
		"found":     {State: cachev1.LeaseState_LEASE_STATE_FOUND},
		"pending":   {State: cachev1.LeaseState_LEASE_STATE_PENDING},
	}))
	open(t, s.Addr).expect(fetchMany("v", "abandoned", "found", "leased", "pending"),
		`{"loads":[["abandoned","leased"],["pending"]],"values":["vabandoned","","vleased","vpending"]}`)
	for n, want := range []string{"leased", "pending"} {
		if filled, _ := updates(s, n); !slices.Equal(filled, []string{want}) {
			t.Errorf("token %d filled %v", n, filled)
		}
	}
}

func TestFailOpenDoesNotHideARefusal(t *testing.T) {
	t.Parallel()
	s := scripted.Start(t, scripted.Options{OnPing: scripted.Refuse(codes.Unauthenticated, cachev1.Reason_REASON_UNAUTHENTICATED)})
	openWith(t, call{Target: s.Addr, FailOpen: 1}).expect(fetchMany("v", "k"), "UNAUTHENTICATED UNAUTHENTICATED")
}
