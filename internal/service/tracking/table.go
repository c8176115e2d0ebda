// Package tracking records which streams keep which keys in their callers' memory, and
// tells them when those change. It reads nothing itself: package service adds the keys,
// and package cluster says what has changed.
package tracking

import (
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// What the table charges, beside the length of the key.
const (
	keyBytes    = 144 // a key, however many streams track it
	entryBytes  = 144 // one stream's tracking of a key
	reportBytes = 48  // a report that its stream has not taken
)

// Config sets up a Table.
type Config struct {
	// Bytes bounds the keys and the reports that wait.
	Bytes int64
	// MaxAge is the longest that a caller may keep a value. A key is forgotten after that.
	MaxAge time.Duration
}

// A Cause is why a key was reported.
type Cause int

// The causes of a report.
const (
	KeyChanged  Cause = iota // its node reported it
	SlotChanged              // a change may have been missed
	NoRoom                   // the table was full
	numCauses
)

func (c Cause) String() string { return [...]string{"key", "slot", "memory"}[c] }

// Stats are a Table's counters.
type Stats struct {
	Keys    int // those of each stream, added up
	Bytes   int64
	Reports [numCauses]uint64
	Resets  uint64 // how often a stream was told to drop all its keys
}

// A Table is safe for concurrent use. It is a cluster.Tracker.
type Table struct {
	config Config
	born   time.Time
	// isEmpty spares a server without tracked keys the lock, for the near cache's reports.
	isEmpty atomic.Bool

	mu      sync.Mutex // guards the rest, and the state of its streams
	stats   Stats
	keys    map[string]*key
	entries map[entryID]*entry
	slots   [topology.NumSlots]list[key]
	// callers has the streams that hold anything, by the name of their caller.
	callers  map[string]*caller
	sweeping bool
	// unwoken are the streams that have new reports. waking says that wakeAll will run, or is running.
	unwoken []*Stream
	waking  bool
}

type key struct {
	name    string
	entries list[entry]
	inSlot  link[key]
}

type entryID struct {
	key    *key
	stream *Stream
}

// An entry says that a stream tracks a key.
type entry struct {
	entryID
	read            time.Duration // since Table.born
	inKey, inStream link[entry]
}

// New returns an empty Table.
func New(config Config) *Table {
	t := &Table{
		config: config, born: time.Now(),
		keys: map[string]*key{}, entries: map[entryID]*entry{}, callers: map[string]*caller{},
	}
	t.isEmpty.Store(true)
	return t
}

// MaxAge returns Config.MaxAge.
func (t *Table) MaxAge() time.Duration { return t.config.MaxAge }

// Stats returns the counters.
func (t *Table) Stats() Stats {
	t.mu.Lock()
	defer t.mu.Unlock()
	stats := t.stats
	stats.Keys = len(t.entries)
	return stats
}

// KeyChanged reports the key to each stream that tracks it.
func (t *Table) KeyChanged(name []byte) {
	if t.isEmpty.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if k := t.keys[string(name)]; k != nil {
		t.reportKey(k, KeyChanged)
	}
}

// SlotChanged reports all keys of the slot.
func (t *Table) SlotChanged(slot topology.Slot) {
	if t.isEmpty.Load() {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	for k := t.slots[slot].first(); k != nil; k = t.slots[slot].first() {
		t.reportKey(k, SlotChanged)
	}
}

func (t *Table) reportKey(k *key, cause Cause) {
	for e := k.entries.first(); e != nil; e = k.entries.first() {
		t.report(e, cause)
	}
}

// report replaces e with a report, which takes less memory.
func (t *Table) report(e *entry, cause Cause) {
	s := e.stream
	if len(s.changed) == 0 {
		s.changedSince = time.Now()
	}
	s.changed = append(s.changed, e.key.name)
	s.charge(reportBytes + int64(len(e.key.name)))
	t.stats.Reports[cause]++
	t.wakeSoon(s)
	t.remove(e)
}

// add records that s tracks the key, as of now.
func (t *Table) add(s *Stream, name []byte, slot topology.Slot, now time.Time) {
	k := t.keys[string(name)]
	if k == nil {
		k = &key{name: string(name)}
		t.keys[k.name] = k
		t.slots[slot].push(&k.inSlot, k)
		t.stats.Bytes += keyBytes
		t.isEmpty.Store(false)
	}
	id := entryID{k, s}
	e := t.entries[id]
	if e == nil {
		e = &entry{entryID: id}
		t.entries[id] = e
		k.entries.push(&e.inKey, e)
		s.charge(entryBytes + int64(len(name))) // Each pays for the name, which its report will hold.
	} else {
		e.inStream.remove()
	}
	e.read = max(e.read, now.Sub(t.born))
	s.entries.push(&e.inStream, e)
}

func (t *Table) remove(e *entry) {
	k := e.key
	delete(t.entries, e.entryID)
	e.inKey.remove()
	e.inStream.remove()
	e.stream.charge(-entryBytes - int64(len(k.name)))
	if k.entries.first() == nil {
		delete(t.keys, k.name)
		k.inSlot.remove()
		t.stats.Bytes -= keyBytes
		t.isEmpty.Store(len(t.keys) == 0)
	}
}
