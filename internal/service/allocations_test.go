package service

import (
	"fmt"
	"math"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// fewestAllocations leaves out chance: heartbeats allocate too, and under the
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
	wire, err := calls.MarshalVT()
	if err != nil {
		t.Fatal(err)
	}
	st := s.newStream(ctx, nil)
	multiplex := func() error {
		b, _, err := st.decodeBatch(wire, len(calls.Calls))
		if err != nil {
			return err
		}
		st.flow.enter(len(b.calls))
		b.admit()
		b.run()
		replies, err := st.flow.nextReplies()
		replies.Free()
		return err
	}

	for name, tc := range map[string]struct {
		operation func() error
		most      float64
	}{
		"Get: its value and its response":          {func() error { _, err := s.Get(ctx, get); return err }, 2},
		"Set: its response":                        {func() error { _, err := s.Set(ctx, set); return err }, 1},
		"MGet of 1,000: nothing for each key":      {func() error { _, err := s.MGet(ctx, mget); return err }, 12},
		"1,000 multiplexed Gets: nothing for each": {multiplex, 20},
	} {
		if got := fewestAllocations(t, tc.operation); got > tc.most {
			t.Errorf("%s: %v allocations, want at most %v", name, got, tc.most)
		}
	}
}
