package nearcache

import (
	"fmt"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

var (
	key   = []byte("key")
	slot  = topology.SlotOf(key)
	value = Result{Found: true, Value: []byte("value")}
)

func newCache() *Cache {
	return New(Config{Bytes: 1 << 20, MaxAge: time.Minute, ReplicaLag: time.Second})
}

func TestHowLongAResultIsKept(t *testing.T) {
	for name, tc := range map[string]struct {
		result Result
		life   time.Duration
	}{
		"a value, for the maximum age":      {value, time.Minute},
		"a value, for no more than its TTL": {Result{Found: true, TTL: time.Second}, time.Second},
		"a miss, only briefly":              {Result{}, missAge},
	} {
		c, now := newCache(), time.Now()
		fill, _ := c.Join(key, slot, now, nil)
		fill.Finish(tc.result, true)
		got, before := c.Get(key, slot, now.Add(tc.life-time.Millisecond))
		if _, after := c.Get(key, slot, now.Add(tc.life)); !before || after || got.TTL > time.Millisecond {
			t.Errorf("%s: kept before its end: %t, with TTL %v; after: %t", name, before, got.TTL, after)
		}
	}
}

func TestAChangeVoidsAnEntryAndAReadUnderWay(t *testing.T) {
	for name, change := range map[string]func(*Cache){
		"a push":          func(c *Cache) { c.KeyChanged(key) },
		"a lost slot":     func(c *Cache) { c.SlotChanged(slot) },
		"a write of ours": func(c *Cache) { c.Wrote(key, time.Now()) },
	} {
		c, now := newCache(), time.Now()
		overtaken, _ := c.Join(key, slot, now, nil)
		change(c)
		fresh, leads := c.Join(key, slot, now, nil)
		if !leads {
			t.Errorf("%s: a later read follows one from before the change", name)
		}
		overtaken.Finish(value, true)
		if _, ok := c.Get(key, slot, now); ok {
			t.Errorf("%s: a reply that the change overtook was kept", name)
		}
		fresh.Finish(value, true)
		_, kept := c.Get(key, slot, now)
		change(c)
		if _, still := c.Get(key, slot, now); !kept || still {
			t.Errorf("%s: kept before: %t; after: %t", name, kept, still)
		}
	}
}

func TestFollowersShareAReadThatIsNotKept(t *testing.T) {
	c, now, wake := newCache(), time.Now(), make(chan struct{}, 1)
	leader, _ := c.Join(key, slot, now, nil)
	follower, leads := c.Join(key, slot, now, wake)
	if _, _, ended := follower.Poll(now); leads || ended {
		t.Fatalf("leads: %t; ended: %t", leads, ended)
	}
	leader.Finish(value, false)
	<-wake
	if got, filled, _ := follower.Poll(now); !filled || string(got.Value) != "value" {
		t.Errorf("got %+v", got)
	}
	if _, ok := c.Get(key, slot, now); ok {
		t.Error("an untracked read was kept")
	}
}

func TestItIsBoundedInBytes(t *testing.T) {
	c := newCache()
	for i := range 1000 {
		key := fmt.Append(nil, i)
		fill, _ := c.Join(key, topology.SlotOf(key), time.Now(), nil)
		fill.Finish(Result{Found: true, Value: make([]byte, 10<<10)}, true)
	}
	c.entries.CleanUp()
	if got := c.Bytes(); got == 0 || got > 1<<20 {
		t.Errorf("it holds %d bytes", got)
	}
}
