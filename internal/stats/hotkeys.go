package stats

import (
	"bytes"
	"cmp"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

const (
	// SampleRate is how many keys each sample stands for.
	SampleRate = 256
	// maxKeys is how many keys are tracked. A key with more than 1/maxKeys of the
	// samples is always among them.
	maxKeys = 64
	// maxKeySize is the length to which keys are truncated, to bound memory.
	maxKeySize = 200
	// minCount excludes keys with a single sample, which any key may get by chance.
	minCount = 1.5 * SampleRate
)

// FirstSample returns the first position in a batch to sample; every
// SampleRate-th after it is sampled too. Each key then has the same chance.
func FirstSample() int { return int(rand.Uint32() % SampleRate) }

// A HotEntry is a slot or a key, and about how many calls it has had lately.
type HotEntry struct {
	Slot  topology.Slot
	Key   []byte // nil for a slot
	Count float64
}

// HotKeys estimates the most used slots and keys from samples. Its zero value counts slots only.
type HotKeys struct {
	// Keys allows the names of keys to be kept.
	Keys bool

	mu    sync.Mutex // guards the rest
	slots [topology.NumSlots]float32
	keys  []counter
}

// A counter tracks one key, as in the Space-Saving algorithm: a new key replaces
// the one with the lowest count, and inherits that count as its possible error.
type counter struct {
	HotEntry
	inherited float64
}

// Add counts one sample. It drops the sample rather than wait.
func (s *HotKeys) Add(slot topology.Slot, key []byte) {
	if !s.mu.TryLock() {
		return
	}
	defer s.mu.Unlock()
	s.slots[slot] += SampleRate
	if s.Keys {
		s.counterOf(slot, key[:min(len(key), maxKeySize)]).Count += SampleRate
	}
}

func (s *HotKeys) counterOf(slot topology.Slot, key []byte) *counter {
	lowest := 0
	for i := range s.keys {
		if c := &s.keys[i]; c.Slot == slot && bytes.Equal(c.Key, key) {
			return c
		} else if c.Count < s.keys[lowest].Count {
			lowest = i
		}
	}
	if len(s.keys) < maxKeys {
		lowest, s.keys = len(s.keys), append(s.keys, counter{})
	}
	c := &s.keys[lowest]
	c.Slot, c.Key, c.inherited = slot, append(c.Key[:0], key...), c.Count
	return c
}

// Decay multiplies every count by factor, so that older samples count for less.
func (s *HotKeys) Decay(factor float64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for slot := range s.slots {
		// A count must reach zero, for arithmetic on tiny floats is slow.
		s.slots[slot] *= float32(factor)
		if s.slots[slot] < 1 {
			s.slots[slot] = 0
		}
	}
	for i := range s.keys {
		s.keys[i].Count *= factor
		s.keys[i].inherited *= factor
	}
}

// Hottest returns up to n slots and n keys, the hottest first.
func (s *HotKeys) Hottest(n int) (slots, keys []HotEntry) {
	s.mu.Lock()
	for slot, count := range &s.slots {
		if count >= minCount {
			slots = append(slots, HotEntry{Slot: topology.Slot(slot), Count: float64(count)})
		}
	}
	for _, c := range s.keys {
		if count := c.Count - c.inherited; count >= minCount {
			keys = append(keys, HotEntry{c.Slot, append([]byte{}, c.Key...), count})
		}
	}
	s.mu.Unlock()
	return top(slots, n), top(keys, n)
}

func top(entries []HotEntry, n int) []HotEntry {
	slices.SortStableFunc(entries, func(a, b HotEntry) int { return cmp.Compare(b.Count, a.Count) })
	return entries[:min(n, len(entries))]
}
