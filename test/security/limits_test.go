package security

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/genproto/googleapis/rpc/errdetails"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var (
	tooLarge   = outcome{code: codes.ResourceExhausted, reason: cachev1.Reason_REASON_TOO_LARGE}
	ourKey     = []byte("ours:k")
	leaseToken = []byte("a token of 16 or more bytes")
)

// storing returns each kind of request that stores a value under ourKey.
func storing(value []byte, ttl *durationpb.Duration) []proto.Message {
	entries := []*cachev1.Entry{{Key: ourKey, Value: value, Ttl: ttl}}
	set := &cachev1.SetRequest{Key: ourKey, Value: value}
	if ttl != nil {
		set.Expiry = &cachev1.SetRequest_Ttl{Ttl: ttl}
	}
	setIf := proto.CloneOf(set)
	setIf.Condition = &cachev1.SetRequest_IfLease{IfLease: leaseToken}
	return []proto.Message{
		set, setIf, &cachev1.SetRequest{Key: ourKey, Value: value, Expiry: &cachev1.SetRequest_KeepTtl{KeepTtl: true}},
		&cachev1.MSetRequest{Entries: entries}, &cachev1.UpdateLeasesRequest{Lease: leaseToken, Fill: entries},
	}
}

// running returns each kind of request that hands a value to a script or a command.
func running(value []byte) []proto.Message {
	command := []*cachev1.Command{{Words: [][]byte{[]byte("SET"), ourKey, value}}}
	return []proto.Message{
		&cachev1.EvalRequest{Name: "touch", Keys: [][]byte{ourKey}, Args: [][]byte{value}},
		&cachev1.ExecuteRequest{Commands: command}, &cachev1.ExecuteRequest{Commands: command, Atomic: true},
	}
}

// onEveryRoute runs test for each request, as a unary RPC and inside Multiplex. ourKey then holds a lease.
func (s guardedServer) onEveryRoute(t *testing.T, requests []proto.Message, test func(what string, send func(caller string) outcome)) {
	for name, route := range routes(t) {
		for _, request := range requests {
			if request.ProtoReflect().Descriptor() == route.takes {
				s.node().Do("FLUSHALL")
				s.node().Do("HSET", string(ourKey), "slotgate:lease", string(leaseToken))
				test(fmt.Sprintf("%s of %.120v", name, fmt.Sprint(request)), func(caller string) outcome { return route.send(as(t, caller), s.Conn, request) })
			}
		}
	}
}

func (s guardedServer) node() *testcluster.Node { return s.cluster.Nodes()[0] }

func TestLimitsOnWritesHoldForEveryRPC(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(
		caller("small", allRights, "max-value-size: 100"), caller("brief", access.Read|access.Write, "max-ttl: 1h"),
		caller("spent", allRights, "written-bytes-per-second: 1"),
	))
	expectText(t, "the log", s.Logs(), `"caller":"small","limits":"max-value-size","rights":"named-scripts, arbitrary-scripts, commands"`)
	if strings.Contains(s.Logs(), `"caller":"brief"`) {
		t.Errorf("the log warns of a caller that cannot pass its limits:\n%s", s.Logs())
	}
	wantTTL := func(what string, least, most time.Duration) {
		t.Helper()
		if got := time.Duration(s.node().Do("PTTL", string(ourKey)).Int) * time.Millisecond; got < least || got > most {
			t.Errorf("%s: the TTL is %v, want %v to %v", what, got, least, most)
		}
	}
	fits, large, year := bytes.Repeat([]byte("1"), 100), bytes.Repeat([]byte("1"), 101), durationpb.New(365*24*time.Hour)

	s.onEveryRoute(t, append(storing(large, nil), running(large)...), func(what string, send func(string) outcome) {
		got := send("small")
		got.expect(t, what, tooLarge)
		expectText(t, what, got.message, `101 bytes, and the limit is 100 (max-value-size of caller "small")`)
		expectText(t, what+" has written", s.node().Do("TYPE", string(ourKey)).Text(), "hash")
	})
	s.onEveryRoute(t, append(storing(fits, nil), running(fits)...), func(what string, send func(string) outcome) { send("small").expect(t, what, served) })

	counting := []proto.Message{&cachev1.IncrementRequest{Key: ourKey}, &cachev1.IncrementRequest{Key: ourKey, Ttl: year}}
	renewing := &cachev1.UpdateLeasesRequest{Lease: leaseToken, Renew: [][]byte{ourKey}, LeaseTtl: year}
	s.onEveryRoute(t, slices.Concat(storing(fits, nil), storing(fits, year), counting, []proto.Message{renewing}), func(what string, send func(string) outcome) {
		send("brief").expect(t, what, served)
		wantTTL(what, 59*time.Minute, time.Hour)
	})
	leasing := []proto.Message{
		&cachev1.GetOrLeaseRequest{Key: ourKey, LeaseTtl: year},
		&cachev1.MGetOrLeaseRequest{Keys: [][]byte{ourKey}, Lease: leaseToken, LeaseTtl: year},
	}
	s.onEveryRoute(t, leasing, func(what string, send func(string) outcome) {
		s.node().Do("DEL", string(ourKey))
		send("brief").expect(t, what, served)
		wantTTL(what, 59*time.Minute, time.Hour)
	})
	keeping := storing(fits, nil)[2]
	s.onEveryRoute(t, []proto.Message{
		keeping, uses["Expire"].request(ourKey), &cachev1.ExpireRequest{Key: ourKey, Expiry: &cachev1.ExpireRequest_Ttl{Ttl: year}},
	}, func(what string, send func(string) outcome) {
		s.node().Do("SET", string(ourKey), "old", "EX", "99999")
		send("brief").expect(t, what, served)
		wantTTL(what, 59*time.Minute, time.Hour)
	})
	s.onEveryRoute(t, []proto.Message{keeping, storing(fits, durationpb.New(time.Minute))[0]}, func(what string, send func(string) outcome) {
		s.node().Do("SET", string(ourKey), "old", "EX", "60")
		send("brief").expect(t, what, served)
		wantTTL(what+", whose TTL is short enough", time.Second, time.Minute)
	})

	_, err := s.Set(as(t, "spent"), &cachev1.SetRequest{Key: ourKey, Value: make([]byte, 10_000)})
	check(t, err)
	s.onEveryRoute(t, slices.Concat(storing(nil, nil), running(nil), counting), func(what string, send func(string) outcome) { send("spent").expect(t, what, overRate) })
	var storingNothing []proto.Message
	for _, name := range []string{"Get", "MGet", "Delete", "Expire", "ReleaseLease", "UpdateLeases", "Execute of a read", "Execute of a transaction", "Scan", "DeletePrefix"} {
		storingNothing = append(storingNothing, uses[name].request(ourKey))
	}
	s.onEveryRoute(t, storingNothing, func(what string, send func(string) outcome) { send("spent").expect(t, what, served) })
	_, err = s.GetOrLease(as(t, "spent"), &cachev1.GetOrLeaseRequest{Key: append([]byte("ours:"), make([]byte, 10_000)...)})
	check(t, err) // Leases have an allowance of their own, which this one uses up.
	s.onEveryRoute(t, leasing, func(what string, send func(string) outcome) { send("spent").expect(t, what, overRate) })

	s.node().Do("SET", string(ourKey), "a hit")
	routes(t)["GetOrLease"].send(as(t, "spent"), s.Conn, leasing[0]).expect(t, "a hit needs no lease", served)

	swap(t, s.Server, s.volume, callersFile(caller("small", allRights), caller("spent", allRights)), reloaded)
	for _, name := range []string{"small", "spent"} {
		routes(t)["Set"].send(as(t, name), s.Conn, storing(large, nil)[0]).expect(t, name+" without its limit", served)
	}
}

func TestOneTeamCannotEvictAnother(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(
		caller("victim", allRights), caller("greedy", access.Write, "keys-per-second: 100", "written-bytes-per-second: 100KiB", "max-ttl: 1m")))
	s.node().Do("CONFIG", "SET", "maxmemory", "32mb", "maxmemory-policy", "allkeys-lru")
	victims := uses["MSet"].request(numberedKeys("ours:victim:", 5000)...)
	routes(t)["MSet"].send(as(t, "victim"), s.Conn, victims).expect(t, "the victim's keys", served)
	var refusal error
	for _, key := range numberedKeys("ours:greedy:", 8) {
		_, refusal = s.Set(as(t, "greedy"), &cachev1.SetRequest{Key: key, Value: make([]byte, 8<<20)})
	}
	if evicted := s.node().InfoInt("evicted_keys"); evicted != 0 || s.node().Do("DBSIZE").Int != 5001 {
		t.Errorf("%d keys were evicted", evicted)
	}
	details := status.Convert(refusal).Details()
	if len(details) != 2 {
		t.Fatalf("got %v with %v", refusal, details)
	}
	if wait := details[1].(*errdetails.RetryInfo).RetryDelay.AsDuration(); wait < 30*time.Second || wait > 82*time.Second {
		t.Errorf("after 8 MiB at 100 KiB a second, the caller is told to wait %v", wait)
	}
}

func numberedKeys(prefix string, n int) (all [][]byte) {
	for i := range n {
		all = append(all, fmt.Append(nil, prefix, i))
	}
	return all
}

func TestALibraryLearnsWhenToRetry(t *testing.T) {
	t.Parallel()
	s := startGuarded(t, callersFile(caller("slow", allRights, "keys-per-second: 400", "written-bytes-per-second: 1KB")))
	library, err := client.New(s.Addr, client.WithToken(tokenOf("slow")))
	check(t, err)
	defer library.Close()
	values := map[string][]byte{}
	for _, key := range numberedKeys("ours:", 600) {
		values[string(key)] = make([]byte, 1000)
	}
	check(t, library.MSet(t.Context(), values, 0)) // It overdraws both rates.
	deleted, err := library.DeletePrefix(t.Context(), "ours:")
	if deleted != len(values) || err != nil {
		t.Errorf("deleted %d of %d keys: %v", deleted, len(values), err)
	}

	testcluster.Eventually(t, "the rate of keys to recover, and that of bytes to refuse a Set", func() bool {
		_, err := library.Set(t.Context(), "ours:k", nil, 0)
		refusal, _ := errors.AsType[*client.Error](err)
		return refusal != nil && refusal.RetryAfter > time.Minute
	})
}
