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

func TestDecodingAResponse(t *testing.T) {
	message, err := proto.Marshal(&cachev1.MultiplexResponse{
		Replies: []*cachev1.Reply{{Id: 7, Response: &cachev1.Reply_Set{Set: new(cachev1.SetResponse)}}},
		HitIds:  []uint64{1, 1 << 40}, HitValues: [][]byte{[]byte("v"), nil}, MissIds: []uint64{2},
	})
	if err != nil {
		t.Fatal(err)
	}
	message = appendString(appendVarint(message, responseMissIDs, 3), 99, "an unknown field")
	var (
		decoder responseDecoder
		got     []reply
	)
	err = decoder.decode(message, func(r reply) { got = append(got, r) })
	want := []reply{
		{7, methodSet.field, response{body: []byte{}, packed: false}},
		{1, methodGet.field, response{body: []byte("v"), packed: true}},
		{1 << 40, methodGet.field, response{body: []byte{}, packed: true}},
		{2, methodGet.field, response{body: nil, packed: true}},
		{3, methodGet.field, response{body: nil, packed: true}},
	}
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got %v, %v", got, err)
	}
	for name, malformed := range map[string][]byte{"truncated": message[:len(message)-1], "a hit without a value": appendVarint(nil, responseHitIDs, 1)} {
		if decoder.decode(malformed, func(reply) {}) == nil {
			t.Errorf("%s: no error", name)
		}
	}
}

func TestEveryMemberOfAReplyIsDecodedAndNoOtherField(t *testing.T) {
	members := new(cachev1.Reply).ProtoReflect().Descriptor().Oneofs().ByName("response").Fields()
	for i := range members.Len() {
		number := members.Get(i).Number()
		r, err := decodeReply(appendString(appendString(nil, number, "body"), 99, "an unknown field"))
		if err != nil || r.field != number || string(r.body) != "body" {
			t.Errorf("field %d was decoded as %v, %v", number, r, err)
		}
	}
}
