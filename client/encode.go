package client

import (
	"cmp"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// newRequest returns a message in which batch[i] has the id firstID+i. To pack Gets, it
// first reorders batch.
func newRequest(batch []*call, firstID uint64, offered features, now time.Time) *cachev1.MultiplexRequest {
	request, plain := new(cachev1.MultiplexRequest), 0
	for i, c := range batch {
		if offered&packedGets == 0 || c.message.GetGet() == nil || c.sampled && (!c.tracked || offered&tracking == 0) {
			c.message.Id, c.message.Timeout = firstID+uint64(plain), c.timeLeft(now)
			request.Calls = append(request.Calls, c.message)
			batch[i], batch[plain] = batch[plain], c
			plain++
		}
	}
	slices.SortFunc(batch[plain:], func(a, b *call) int {
		return cmp.Or(comparePacks(a, b), a.deadline.Compare(b.deadline))
	})
	for i := plain; i < len(batch); {
		// A pack has the timeout of its first Get, which is the shortest. None loses more than 5% of its time.
		first := batch[i]
		latest := first.deadline.Add(max(first.deadline.Sub(now), 0) / 20)
		pack := &cachev1.PackedGets{
			FirstId: firstID + uint64(i), Keys: make([][]byte, 0, len(batch)-i), Timeout: first.timeLeft(now),
			Consistency: first.message.GetGet().Consistency, Traceparent: first.message.Traceparent, Tracestate: first.message.Tracestate,
			Track: first.tracked && offered&tracking != 0, FailFast: first.failFast,
		}
		for ; i < len(batch) && comparePacks(batch[i], first) == 0 && !batch[i].deadline.After(latest); i++ {
			batch[i].message.Id = firstID + uint64(i)
			pack.Keys = append(pack.Keys, batch[i].message.GetGet().Key)
		}
		request.PackedGets = append(request.PackedGets, pack)
	}
	return request
}

// comparePacks returns 0 for Gets that may share a PackedGets. Those of unsampled traces share
// any one of their contexts.
func comparePacks(a, b *call) int {
	order := cmp.Compare(a.packKind(), b.packKind())
	if order == 0 && a.sampled {
		return cmp.Compare(a.message.Traceparent, b.message.Traceparent)
	}
	return order
}

func (c *call) packKind() int {
	kind := int(c.message.GetGet().Consistency)
	for _, trait := range [...]bool{c.message.Traceparent != "", c.sampled, c.tracked, c.failFast} {
		kind *= 2
		if trait {
			kind++
		}
	}
	return kind
}

func (c *call) timeLeft(now time.Time) *durationpb.Duration {
	if c.deadline.IsZero() {
		return nil
	}
	return durationpb.New(max(c.deadline.Sub(now), time.Nanosecond))
}
