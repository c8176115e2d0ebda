package service

import (
	"bytes"
	"cmp"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var executeShape = requestShapes[cachev1.CacheService_Execute_FullMethodName]

func executeRequest(lines ...string) *cachev1.ExecuteRequest {
	req := new(cachev1.ExecuteRequest)
	for _, line := range lines {
		req.Commands = append(req.Commands, &cachev1.Command{Words: bytes.Split([]byte(line), []byte(" "))})
	}
	return req
}

func TestExecuteIsDecodedAsByTheGeneratedCode(t *testing.T) {
	random := rand.New(rand.NewPCG(1, 2))
	req := executeRequest("HGET h f", "SET k ", "GET "+string(make([]byte, 200)))
	req.Commands, req.Atomic = append(req.Commands, new(cachev1.Command)), true
	valid, _ := req.MarshalVT()
	for changes := range 3000 {
		data := slices.Repeat(valid, 1+changes%2)
		for range changes % 3 {
			data[random.IntN(30)] = byte(random.IntN(20))
		}
		var got, want cachev1.ExecuteRequest
		_, err := testLimits.decode(&got, executeShape, data, nil, 0)
		// The generated decoder accepts some invalid messages, which the standard one refuses.
		if wantErr := cmp.Or(proto.Unmarshal(data, new(cachev1.ExecuteRequest)), want.UnmarshalVTUnsafe(data)); (err == nil) != (wantErr == nil) || err == nil && !proto.Equal(&got, &want) {
			t.Fatalf("%x: got %v, %v; want %v, %v", data, &got, err, &want, wantErr)
		}
	}
}

func TestExecuteAllocatesNothingForEachCommand(t *testing.T) {
	s := newService(t)
	var writes, reads []string
	for i := range 100 {
		writes, reads = append(writes, fmt.Sprint("HSET ", i, " f value")), append(reads, fmt.Sprint("HGET ", i, " f"))
	}
	if _, err := s.Execute(t.Context(), executeRequest(writes...)); err != nil {
		t.Fatal(err)
	}
	data, _ := executeRequest(reads...).MarshalVT()
	got := fewestAllocations(t, func() error {
		req := new(cachev1.ExecuteRequest)
		if _, err := testLimits.decode(req, executeShape, data, nil, 0); err != nil {
			return err
		}
		_, err := s.Execute(t.Context(), req)
		return err
	})
	if got > 20 {
		t.Errorf("%v allocations for 100 commands, want at most 20", got)
	}
}

// This near cache gets no invalidations from the node, so only the server's own
// knowledge of a command's keys can clear them.
func TestAWriteMarksEachOfItsKeysInTheNearCache(t *testing.T) {
	near := nearcache.New(nearcache.Config{Bytes: 1 << 20, MaxAge: time.Minute, ReplicaLag: time.Hour})
	s := newService(t, func(c *Config) {
		c.Router = routing.New(routing.Config{Cluster: c.Router.Cluster(), Near: near})
	})

	atomic := executeRequest("GET {t}read", "MSET {t}c 1 {t}d 1")
	atomic.Atomic = true
	for _, req := range []*cachev1.ExecuteRequest{executeRequest("COPY {t}a {t}b"), atomic} {
		if _, err := s.Execute(t.Context(), req); err != nil {
			t.Fatal(err)
		}
	}
	for _, key := range []string{"{t}b", "{t}c", "{t}d"} {
		if !near.JustWritten([]byte(key), time.Now()) {
			t.Errorf("%s is not marked as written", key)
		}
	}
}

func TestTheCommandTableIsReadAgainBeforeARefusal(t *testing.T) {
	s := newService(t)
	loads := func(line string, age time.Duration) bool {
		old := s.table.current.Load()
		s.table.checked.Store(new(time.Now().Add(-age)))
		_, _ = s.Execute(t.Context(), executeRequest(line))
		testcluster.Eventually(t, "the load to end", func() bool {
			s.table.mu.Lock()
			defer s.table.mu.Unlock()
			return s.table.loading == nil
		})
		return s.table.current.Load() != old
	}
	for i, tc := range []struct {
		line string
		age  time.Duration
		want bool
	}{
		{"GET k", 0, true}, // There is none yet.
		{"GET k", tableRecheckAge, false},
		{"NEW.COMMAND k", -time.Minute, false},
		{"NEW.COMMAND k", tableRecheckAge, true},
		{"GET k", tableMaxAge, true},
	} {
		if got := loads(tc.line, tc.age); got != tc.want {
			t.Errorf("step %d, %+v: loaded a table: %t", i, tc, got)
		}
	}
}

func TestLoadingTheCommandTableDelaysOnlyTheCallsThatNeedIt(t *testing.T) {
	t.Parallel()
	s := newService(t)
	stream := multiplex(t.Context(), t, dial(t, s))
	send := func(calls ...*cachev1.Call) {
		if err := stream.Send(&cachev1.MultiplexRequest{Calls: calls}); err != nil {
			t.Fatal(err)
		}
	}
	execute := func(id uint64, line string) *cachev1.Call {
		return &cachev1.Call{Id: id, Request: &cachev1.Call_Execute{Execute: executeRequest(line)}}
	}
	expect := func(when string, want map[uint64]string) {
		t.Helper()
		if got := answersOf(t, stream, len(want)); !maps.Equal(got, want) {
			t.Fatalf("%s: got %v, want %v", when, got, want)
		}
	}
	beginSlowLoad := func() {
		s.table.mu.Lock()
		defer s.table.mu.Unlock()
		s.table.loading = &tableLoad{done: make(chan struct{})}
	}

	beginSlowLoad()
	urgent := execute(3, "GET k")
	urgent.Timeout = durationpb.New(time.Second)
	send(execute(1, "GET k"), getCall(2, "k"), urgent)
	expect("without a table", map[uint64]string{2: "ok", 3: "NODE_UNREACHABLE"})
	s.table.endLoad() // It has failed, so the call starts its own.
	expect("with the first table", map[uint64]string{1: "ok"})

	s.table.checked.Store(new(time.Now().Add(-tableMaxAge)))
	beginSlowLoad()
	send(execute(4, "NEW.COMMAND k"), execute(5, "GET k"), getCall(6, "k"))
	expect("with an old table", map[uint64]string{5: "ok", 6: "ok"})
	s.table.endLoad()
	expect("after the reload", map[uint64]string{4: "BAD_REQUEST"})
	if err := stream.CloseSend(); err != nil {
		t.Fatal(err)
	}
	awaitNothingHeld(t, s)
}

// OVERLOADED promises that nothing ran, so a caller would run LPOP a second time.
func TestAWriteWhoseReplyFindsNoMemoryIsNotOverloaded(t *testing.T) {
	s := newService(t)
	client := dial(t, s)
	run := func(line string) *cachev1.Result {
		response, err := client.Execute(t.Context(), executeRequest(line))
		if err != nil {
			t.Fatal(err)
		}
		return response.Results[0]
	}
	for range 10 {
		run("RPUSH l " + string(make([]byte, 1<<20)))
	}
	taken := s.admission.Bytes().Limit - 2<<20 // As if by other callers.
	s.admission.Bytes().Force(taken)
	read, write := run("LRANGE l 0 -1").Error.GetReason(), run("LPOP l 9").Error.GetReason()
	s.admission.Bytes().Release(taken)
	if left := run("LLEN l").Value.GetInteger(); read != cachev1.Reason_REASON_OVERLOADED || write != cachev1.Reason_REASON_TOO_LARGE || left != 1 {
		t.Errorf("the read got %v and the write %v, and %d elements are left", read, write, left)
	}
}
