package lease

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
)

const timeout = 10 * time.Second

// A cluster answers polls, in the time of a synctest bubble.
type cluster struct {
	Queues
	draining chan struct{}

	mu     sync.Mutex // guards the rest
	keys   map[string]Key
	delay  time.Duration // between reading the keys and answering
	polled int
}

func (c *cluster) set(name string, k Key, delay time.Duration) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.keys[name], c.delay = k, delay
}

func (c *cluster) poll(keys []*Key) {
	c.mu.Lock()
	for _, k := range keys {
		found := c.keys[string(k.Name)]
		k.State, k.Value, k.Holder, k.Err = found.State, found.Value, found.Holder, found.Err
	}
	delay := c.delay
	c.polled += len(keys)
	c.mu.Unlock()
	time.Sleep(delay)
}

type outcome struct {
	*Waiter
	err  error
	took time.Duration
}

// wait starts a waiter, and returns once it has blocked.
func (c *cluster) wait(batch bool, names ...string) func() outcome {
	began, ended := time.Now(), make(chan outcome, 1)
	w := &Waiter{Batch: batch, Draining: c.draining, Deadline: began.Add(timeout), Poll: c.poll, Share: func(int64) error { return nil }}
	for _, name := range names {
		w.Keys = append(w.Keys, Key{Name: []byte(name)})
	}
	go func() {
		err := c.Wait(context.Background(), w)
		ended <- outcome{w, err, time.Since(began)}
	}()
	synctest.Wait()
	return func() outcome { return <-ended }
}

func (o outcome) want(t *testing.T, within time.Duration, states ...State) {
	t.Helper()
	var got []State
	for i := range o.Keys {
		got = append(got, o.Keys[i].State)
	}
	if o.err != nil || !slices.Equal(got, states) || o.took > within {
		t.Errorf("got %v and %v after %v, want %v within %v", got, o.err, o.took, states, within)
	}
}

func heldBy(holder int64) Key { return Key{State: Pending, Holder: holder} }
func value(text string) Key   { return Key{State: Found, Value: []byte(text)} }

func TestWaiting(t *testing.T) {
	const soon = 100 * time.Millisecond
	for name, test := range map[string]func(*testing.T, *cluster){
		"waiters share one poller and its value": func(t *testing.T, c *cluster) {
			var waiters []func() outcome
			for range 100 {
				waiters = append(waiters, c.wait(true, "a", "b"))
			}
			time.Sleep(time.Second)
			c.set("a", value("1"), 0)
			c.set("b", value("2"), 0)
			for _, waiter := range waiters {
				waiter().want(t, time.Second+soon, Found, Found)
			}
			if c.polled > 400 {
				t.Errorf("%d keys were polled", c.polled)
			}
		},
		"the value of a poll that began earlier is not taken": func(t *testing.T, c *cluster) {
			c.set("a", value("since deleted"), soon)
			first := c.wait(false, "a")
			c.set("a", value("current"), 0)
			if got := c.wait(false, "a")(); string(got.Keys[0].Value) != "current" || string(first().Keys[0].Value) != "since deleted" {
				t.Errorf("got %q", got.Keys[0].Value)
			}
		},
		"a waiter does not wait while it holds a lease": func(t *testing.T, c *cluster) {
			c.set("b", Key{State: Leased, Holder: 2}, 0)
			c.wait(true, "a", "b", "b")().want(t, 0, Pending, Leased, Leased)
			c.set("b", Key{State: Doubtful}, 0)
			c.wait(true, "a", "b")().want(t, 0, Pending, Doubtful)
		},
		"a waiter takes over when the poller leaves": func(t *testing.T, c *cluster) {
			first, second := c.wait(true, "a", "b"), c.wait(false, "a")
			c.set("b", Key{State: Leased, Holder: 2}, 0)
			first().want(t, soon, Pending, Leased)
			c.set("a", value("v"), 0)
			second().want(t, soon, Found)
		},
		"a waiter polls alone if a poll is slow": func(t *testing.T, c *cluster) {
			c.set("a", heldBy(1), time.Hour)
			first := c.wait(false, "a")
			c.set("a", Key{State: Failed}, 0)
			c.wait(false, "a")().want(t, slowPoll, Failed)
			first()
		},
		"a key stays pending until the deadline": func(t *testing.T, c *cluster) {
			first, second := c.wait(false, "a"), c.wait(false, "a")
			first().want(t, timeout, Pending)
			second().want(t, timeout, Pending)
		},
		"the third holder makes a key abandoned, for a batch": func(t *testing.T, c *cluster) {
			single, batch := c.wait(false, "a"), c.wait(true, "a")
			for holder := range int64(2) {
				time.Sleep(time.Second)
				c.set("a", heldBy(2+holder), 0)
			}
			got := batch()
			if got.want(t, 2*time.Second+soon, Abandoned); got.took < 2*time.Second {
				t.Errorf("it was abandoned after %v", got.took)
			}
			single().want(t, timeout, Pending)
		},
		"a drain ends the wait": func(t *testing.T, c *cluster) {
			waiter := c.wait(true, "a")
			close(c.draining)
			if got := waiter(); !errors.Is(got.err, ErrDraining) || got.took > 0 {
				t.Errorf("got %v after %v", got.err, got.took)
			}
		},
	} {
		t.Run(name, func(t *testing.T) {
			synctest.Test(t, func(t *testing.T) {
				c := &cluster{draining: make(chan struct{}), keys: map[string]Key{"a": heldBy(1), "b": heldBy(1)}}
				c.Bytes = &budget.Pool{Limit: 100}
				test(t, c)
				if len(c.byKey) > 0 || c.Bytes.Used() != 0 {
					t.Errorf("%d queues and %d bytes are left", len(c.byKey), c.Bytes.Used())
				}
			})
		})
	}
}

func TestABatchBeginsNoPollThatItsDeadlineWouldCut(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		const roundTrip = 40 * time.Millisecond
		w := &Waiter{Batch: true, Deadline: time.Now().Add(timeout), Keys: []Key{{Name: []byte("k")}}}
		w.Poll = func(keys []*Key) {
			keys[0].State, keys[0].Holder = Pending, 1
			if time.Until(w.Deadline) < roundTrip {
				keys[0].State = Doubtful
			}
			time.Sleep(time.Millisecond)
		}
		began := time.Now()
		err := new(Queues).Wait(t.Context(), w)
		outcome{w, err, time.Since(began)}.want(t, timeout, Pending)
	})
}
