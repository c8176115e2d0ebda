package service

import (
	"cmp"
	"fmt"
	"math"
	"testing"
	"time"

	"google.golang.org/grpc/mem"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// fewestAllocations takes the best of many runs: heartbeats allocate too, and under the
// race detector a sync.Pool drops some of what it is given.
func fewestAllocations(t *testing.T, operation func() error) float64 {
	fewest := math.Inf(1)
	for range 50 {
		fewest = min(fewest, testing.AllocsPerRun(1, func() {
			if err := operation(); err != nil {
				t.Fatal(err)
			}
		}))
	}
	return fewest
}

func TestAllocationsPerOperation(t *testing.T) {
	s, ctx := newService(t), t.Context()
	set := &cachev1.SetRequest{Value: make([]byte, 100)}
	mget, calls := new(cachev1.MGetRequest), new(cachev1.MultiplexRequest)
	for i := range 1000 {
		set.Key = fmt.Append(nil, "key:", i)
		if _, err := s.Set(ctx, set); err != nil {
			t.Fatal(err)
		}
		mget.Keys = append(mget.Keys, set.Key)
		calls.Calls = append(calls.Calls, &cachev1.Call{Request: &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: set.Key}}})
	}
	get := &cachev1.GetRequest{Key: set.Key}
	packed := &cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{{Keys: mget.Keys}}}
	st := s.newStream(openRPC(t, s))
	multiplex := func(request *cachev1.MultiplexRequest) func() error {
		data, err := request.MarshalVT()
		if err != nil {
			t.Fatal(err)
		}
		return func() error {
			st.rpc.Bytes.Force(int64(len(data)))
			in := newInbound(data, time.Now(), st.rpc)
			defer in.release()
			if err := cmp.Or(in.count(&st.cancels), st.flow.start(in.left())); err != nil {
				return err
			}
			st.newBatch(in, in.left()).run()
			replies, err := st.flow.nextReplies()
			mem.BufferSlice(replies).Free()
			return err
		}
	}

	for name, tc := range map[string]struct {
		operation func() error
		most      float64
	}{
		"Get: its value and its response":          {func() error { _, err := s.Get(ctx, get); return err }, 2},
		"Set: its response":                        {func() error { _, err := s.Set(ctx, set); return err }, 1},
		"MGet of 1,000: nothing for each key":      {func() error { _, err := s.MGet(ctx, mget); return err }, 12},
		"1,000 multiplexed Gets: nothing for each": {multiplex(calls), 20},
		"1,000 packed Gets: nothing for each":      {multiplex(packed), 20},
	} {
		if got := fewestAllocations(t, tc.operation); got > tc.most {
			t.Errorf("%s: %v allocations, want at most %v", name, got, tc.most)
		}
	}
}
