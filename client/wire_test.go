package client

import (
	"math/rand/v2"
	"path"
	"reflect"
	"strings"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

func TestMethodsHaveTheContractsFieldNumbers(t *testing.T) {
	for _, m := range []*method{methodGet, methodSet, methodMGet, methodEval, methodMSet, methodDelete, methodExpire, methodIncrement, methodExecute} {
		for suffix, message := range map[string]proto.Message{"Request": new(cachev1.Call), "Response": new(cachev1.Reply)} {
			if got := message.ProtoReflect().Descriptor().Fields().ByNumber(m.field).Message().Name(); string(got) != path.Base(m.name)+suffix {
				t.Errorf("field %d of %s holds a %s", m.field, m.name, got)
			}
		}
	}
}

func randomGet(t *testing.T, random *rand.Rand, now time.Time) *waiter {
	w := &waiter{call: call{method: methodGet, key: strings.Repeat("k", random.IntN(300)), consistency: cachev1.Consistency(2 * random.IntN(2))}}
	if random.IntN(4) > 0 {
		w.deadline = now.Add(time.Duration(random.Int64N(int64(3*time.Second))) - time.Second)
	}
	if random.IntN(4) == 0 {
		w.traceparent, w.tracestate = "parent", "state"
	}
	var err error
	if w.body, err = proto.Marshal(&cachev1.GetRequest{Key: []byte(w.key), Consistency: w.consistency}); err != nil {
		t.Fatal(err)
	}
	return w
}

func TestEncodedCallsKeepTheirIDsAndNearlyAllTheirTime(t *testing.T) {
	random, now := rand.New(rand.NewPCG(1, 1)), time.Now()
	for round := range 200 {
		batch, size := make([]*waiter, 1+random.IntN(100)), 0
		for i := range batch {
			batch[i] = randomGet(t, random, now)
			size += batch[i].size()
		}
		firstID := random.Uint64() >> 1
		message := encodeRequest(batch, firstID, round%2 == 0, now)
		var request cachev1.MultiplexRequest
		if err := proto.Unmarshal(message, &request); err != nil || len(message) > size {
			t.Fatalf("%d bytes where %d were allowed; error %v", len(message), size, err)
		}
		calls := request.Calls
		for _, gets := range request.PackedGets {
			for i, key := range gets.Keys {
				get := &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: key, Consistency: gets.Consistency}}
				calls = append(calls, &cachev1.Call{Id: gets.FirstId + uint64(i), Timeout: gets.Timeout, Request: get})
			}
		}
		if len(calls) != len(batch) {
			t.Fatalf("%d calls became %d", len(batch), len(calls))
		}
		for i, got := range calls {
			w := batch[i]
			left, timeout := max(w.deadline.Sub(now), 1), got.Timeout.AsDuration()
			if got.Id != firstID+uint64(i) || string(got.GetGet().Key) != w.key || got.GetGet().Consistency != w.consistency ||
				got.Traceparent != w.traceparent || got.Tracestate != w.tracestate ||
				(got.Timeout == nil) != w.deadline.IsZero() || got.Timeout != nil && (timeout > left || timeout < left*95/100) {
				t.Fatalf("%+v with %s left was encoded as %v", w.call, left, got)
			}
		}
	}
}

func TestPackedRepliesReachTheirCalls(t *testing.T) {
	s := &stream{pending: map[uint64]*waiter{}}
	var waiters []*waiter
	for id, m := range []*method{methodGet, methodGet, methodGet, methodSet} {
		waiters = append(waiters, &waiter{call: call{method: m}, result: make(chan result, 1)})
		s.pending[uint64(id)] = waiters[id]
	}
	err := s.deliver(&cachev1.MultiplexResponse{HitIds: []uint64{0, 1, 99}, HitValues: [][]byte{[]byte("v"), nil, nil}, MissIds: []uint64{2, 3}})
	if err != nil {
		t.Fatal(err)
	}
	for id, want := range []result{{response: response{value: []byte("v")}}, {response: response{value: []byte{}}}, {}, {failure: wrongReply(methodSet)}} {
		if got := <-waiters[id].result; !reflect.DeepEqual(got, want) {
			t.Errorf("call %d got %v, want %v", id, got, want)
		}
	}
	if s.deliver(&cachev1.MultiplexResponse{HitIds: []uint64{1}}) == nil {
		t.Error("a hit without a value gave no error")
	}
}
