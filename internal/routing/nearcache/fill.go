package nearcache

import (
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A stripe holds the reads under way for some of the slots. Its lock also
// keeps an entry from being stored while its key is being invalidated.
type stripe struct {
	mu    sync.Mutex
	fills map[string]*Fill
}

func (c *Cache) stripe(slot topology.Slot) *stripe { return &c.stripes[int(slot)%len(c.stripes)] }

// A Fill is one read of a key, made by its leader and awaited by followers.
// Since it is registered before the read is sent, a change that overtakes the
// reply finds it and keeps the stale reply out of the cache.
type Fill struct {
	cache  *Cache
	stripe *stripe
	key    string

	// Guarded by stripe.mu.
	entry         entry
	ended, filled bool
	followers     []chan<- struct{}
}

// Join returns the fill of key, and whether the caller leads it. A leader must
// call Finish or Cancel. A follower's wake channel is signalled after that.
func (c *Cache) Join(key []byte, slot topology.Slot, now time.Time, wake chan<- struct{}) (f *Fill, leads bool) {
	s := c.stripe(slot)
	s.mu.Lock()
	defer s.mu.Unlock()
	generation := c.generations[slot].Load()
	if f := s.fills[borrow(key)]; f != nil && f.entry.generation == generation {
		f.followers = append(f.followers, wake)
		return f, false
	}
	f = &Fill{cache: c, stripe: s, key: string(key), entry: entry{generation: generation, read: now.Sub(c.born)}}
	if s.fills == nil {
		s.fills = map[string]*Fill{}
	}
	s.fills[f.key] = f
	return f, true
}

// Finish hands result to the followers. It is also kept if it was read on a
// tracked connection and the key has not changed since.
func (f *Fill) Finish(result Result, tracked bool) {
	f.stripe.mu.Lock()
	defer f.stripe.mu.Unlock()
	f.entry.Result, f.filled = result, true
	if f.end() && tracked {
		f.cache.keep(f.key, f.entry)
	}
}

// Cancel leaves the followers to read for themselves.
func (f *Fill) Cancel() {
	f.stripe.mu.Lock()
	defer f.stripe.mu.Unlock()
	f.end()
}

// end reports whether the fill was still registered.
func (f *Fill) end() bool {
	f.ended = true
	for _, wake := range f.followers {
		select {
		case wake <- struct{}{}:
		default:
		}
	}
	if f.stripe.fills[f.key] != f {
		return false
	}
	delete(f.stripe.fills, f.key)
	return true
}

// Poll tells a follower whether the fill has ended, and whether with a result.
func (f *Fill) Poll(now time.Time) (result Result, filled, ended bool) {
	f.stripe.mu.Lock()
	defer f.stripe.mu.Unlock()
	return f.entry.at(now.Sub(f.cache.born)), f.filled, f.ended
}
