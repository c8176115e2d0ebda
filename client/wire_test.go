package client

import (
	"bytes"
	"math/rand/v2"
	"reflect"
	"testing"
	"time"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

func randomGet(random *rand.Rand, now time.Time) *call {
	get := &cachev1.GetRequest{Key: bytes.Repeat([]byte("k"), random.IntN(300)), Consistency: cachev1.Consistency(2 * random.IntN(2))}
	c := &call{message: &cachev1.Call{Request: &cachev1.Call_Get{Get: get}}}
	if random.IntN(4) > 0 {
		c.deadline = now.Add(time.Duration(random.Int64N(int64(3*time.Second))) - time.Second)
	}
	if random.IntN(2) == 0 {
		c.message.Traceparent, c.message.Tracestate, c.sampled = "parent", "state", random.IntN(2) == 0
	}
	c.size = c.message.SizeVT() + callOverhead
	return c
}

func TestEncodedCallsKeepTheirIDsAndNearlyAllTheirTime(t *testing.T) {
	random, now := rand.New(rand.NewPCG(1, 1)), time.Now()
	for round := range 200 {
		batch, size := make([]*call, 1+random.IntN(100)), 0
		for i := range batch {
			batch[i] = randomGet(random, now)
			size += batch[i].size
		}
		firstID := random.Uint64() >> 1
		request := newRequest(batch, firstID, packedGets*features(1-round%2), now)
		if request.SizeVT() > size {
			t.Fatalf("%d bytes where %d were allowed", request.SizeVT(), size)
		}
		calls := request.Calls
		for _, gets := range request.PackedGets {
			for i, key := range gets.Keys {
				get := &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: key, Consistency: gets.Consistency}}
				calls = append(calls, &cachev1.Call{Id: gets.FirstId + uint64(i), Timeout: gets.Timeout, Request: get, Traceparent: gets.Traceparent, Tracestate: gets.Tracestate})
			}
		}
		if len(calls) != len(batch) {
			t.Fatalf("%d calls became %d", len(batch), len(calls))
		}
		for i, got := range calls {
			c := batch[i]
			left, timeout := max(c.deadline.Sub(now), 1), got.Timeout.AsDuration()
			if got.Id != firstID+uint64(i) || got.Id != c.message.Id || !proto.Equal(got.GetGet(), c.message.GetGet()) ||
				got.Traceparent != c.message.Traceparent || got.Tracestate != c.message.Tracestate ||
				(got.Timeout == nil) != c.deadline.IsZero() || got.Timeout != nil && (timeout > left || timeout < left*95/100) {
				t.Fatalf("%v with %s left was encoded as %v", c.message, left, got)
			}
		}
	}
}

func TestPackedRepliesReachTheirCalls(t *testing.T) {
	s := &stream{pending: map[uint64]*call{}}
	var sent []*call
	for _, e := range []effect{read, read, read, write, read} {
		c := &call{effect: e, message: &cachev1.Call{Request: &cachev1.Call_Get{Get: new(cachev1.GetRequest)}}, result: make(chan result, 1)}
		if e == write {
			c.message.Request = &cachev1.Call_Set{Set: new(cachev1.SetRequest)}
		}
		sent = append(sent, c)
		s.await(c)
	}
	s.deliver(&cachev1.MultiplexResponse{HitIds: []uint64{1, 2, 99}, HitValues: [][]byte{[]byte("v"), nil, nil}, MissIds: []uint64{3, 4}}, nil)
	s.deliver(&cachev1.MultiplexResponse{HitIds: []uint64{5}}, nil) // a hit without a value
	for i, want := range []result{{value: []byte("v")}, {value: []byte{}}, {}, {err: wrongReply(write)}, {err: wrongReply(read)}} {
		if got := <-sent[i].result; !reflect.DeepEqual(got, want) {
			t.Errorf("call %d got %v, want %v", i, got, want)
		}
	}
}
