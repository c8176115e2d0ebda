// Package nearcache keeps recent reads in the server's memory, and lets
// concurrent misses of a key share one read. It reads nothing itself: package
// routing fills it, and package cluster says what has changed.
package nearcache

import (
	"bytes"
	"math"
	"sync/atomic"
	"time"
	"unsafe"

	"github.com/maypok86/otter/v2"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

const (
	// missAge bounds how long a miss is kept. No node reports that a key was
	// created on the target of a migration, so only time can expire a miss.
	missAge = 50 * time.Millisecond
	// entryCost is about what an entry takes beside its key and value.
	entryCost = 200
)

// Config sets up a Cache.
type Config struct {
	Bytes int64
	// MaxAge bounds staleness if a change goes unreported.
	MaxAge time.Duration
	// ReplicaLag is how long a replica may lack a write.
	ReplicaLag time.Duration
}

// A Result is what a read found.
type Result struct {
	Found bool
	Value []byte
	TTL   time.Duration // 0 if the key does not expire
}

// An entry is a Result and the time for which it is valid. Its times count from Cache.born.
type entry struct {
	Result
	generation uint32 // of its slot, when the read began
	read       time.Duration
	until      time.Duration
}

// at returns the result as of now.
func (e *entry) at(now time.Duration) Result {
	result := e.Result
	if result.TTL > 0 {
		result.TTL = max(result.TTL-max(0, now-e.read), time.Millisecond)
	}
	return result
}

// A Cache is safe for concurrent use. It is a cluster.Tracker.
type Cache struct {
	Hits, Misses, Invalidations atomic.Uint64

	config  Config
	born    time.Time
	entries *otter.Cache[string, entry]
	// Incrementing a generation invalidates all entries of its slot at once.
	generations [topology.NumSlots]atomic.Uint32
	stripes     [256]stripe
	written     *recentWrites
}

// New returns an empty Cache.
func New(config Config) *Cache {
	return &Cache{
		config:  config,
		born:    time.Now(),
		written: newRecentWrites(config.ReplicaLag),
		entries: otter.Must(&otter.Options[string, entry]{
			MaximumWeight: uint64(config.Bytes),
			Weigher: func(key string, e entry) uint32 {
				return uint32(min(len(key)+len(e.Value)+entryCost, math.MaxInt32))
			},
		}),
	}
}

// Get returns the result kept for key, if it is still valid.
func (c *Cache) Get(key []byte, slot topology.Slot, now time.Time) (Result, bool) {
	e, ok := c.entries.GetIfPresent(borrow(key))
	age := now.Sub(c.born)
	if !ok || age >= e.until || e.generation != c.generations[slot].Load() {
		return Result{}, false
	}
	return e.at(age), true
}

func (c *Cache) keep(key string, e entry) {
	life := c.config.MaxAge
	if !e.Found {
		life = min(life, missAge)
	} else if e.TTL > 0 {
		life = min(life, e.TTL)
	}
	// The value may be a part of a larger allocation.
	e.Value, e.until = bytes.Clone(e.Value), e.read+life
	c.entries.Set(key, e)
}

// KeyChanged forgets key, and invalidates a read of it that is under way.
func (c *Cache) KeyChanged(key []byte) {
	s := c.stripe(topology.SlotOf(key))
	s.mu.Lock()
	defer s.mu.Unlock()
	delete(s.fills, borrow(key))
	if _, was := c.entries.Invalidate(borrow(key)); was {
		c.Invalidations.Add(1)
	}
}

// SlotChanged forgets all keys of slot, and invalidates the reads under way.
func (c *Cache) SlotChanged(slot topology.Slot) { c.generations[slot].Add(1) }

// Wrote is KeyChanged for a write through this server. It is called before the
// write is acknowledged; the node's own report may come later.
func (c *Cache) Wrote(key []byte, now time.Time) {
	c.written.add(key, now.Sub(c.born))
	c.KeyChanged(key)
}

// JustWritten reports whether a replica may lack a write of key that went
// through this server. Rarely, it reports true for another key.
func (c *Cache) JustWritten(key []byte, now time.Time) bool {
	return c.written.has(key, now.Sub(c.born))
}

// Bytes returns about how much the entries take.
func (c *Cache) Bytes() uint64 { return c.entries.WeightedSize() }

// borrow views key as a string, for a lookup that does not keep it.
func borrow(key []byte) string { return unsafe.String(unsafe.SliceData(key), len(key)) }
