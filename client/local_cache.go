package client

import (
	"bytes"
	"strings"
	"sync"
	"time"
)

const (
	// entryBytes is about the memory that an entry takes besides its key and value.
	entryBytes = 200
	// An entry may take at most 1/maxEntryShare of the cache.
	maxEntryShare = 8
)

// LocalCacheStats describe a client's local cache.
type LocalCacheStats struct {
	// Hits and Misses count the keys that were looked for in it.
	Hits, Misses uint64
	// Bytes counts its keys, its values and 200 bytes for each entry.
	Bytes int64
}

// A localCache holds the values that one stream has read with tracking.
// It is nil if the option is off.
type localCache struct {
	limit int64

	mu      sync.Mutex // guards the rest; taken after the dispatcher's
	stats   LocalCacheStats
	entries map[string]*entry
	// ring links the entries in the order of their use. It stands between the oldest and the newest.
	ring entry
	// marks has, for a key, the call whose reply may be kept. Whatever makes the key's value
	// doubtful removes the mark, so a reply that a report has overtaken is not kept.
	marks map[string]*call
	// Entries may be used until trustedUntil. From renewAt on, a read asks for a ping.
	trustedUntil, renewAt time.Time
}

type entry struct {
	key   string
	value []byte
	until time.Time
	// container/list would add an allocation to each miss, and a pointer to follow to each hit.
	older, newer *entry
}

func (e *entry) unlink() { e.older.newer, e.newer.older = e.newer, e.older }

func (l *localCache) linkAsNewest(e *entry) {
	e.older, e.newer = l.ring.older, &l.ring
	e.older.newer, l.ring.older = e, e
}

func (e *entry) size() int64 { return int64(len(e.key) + len(e.value) + entryBytes) }

func newLocalCache(limit int64) *localCache {
	if limit == 0 {
		return nil
	}
	l := &localCache{limit: limit}
	l.dropAll()
	return l
}

// get returns the value that is kept for key, which must not be changed, or nil. renew says
// that the stream should be sent a ping.
func (l *localCache) get(key string, now time.Time) (value []byte, renew bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if now.After(l.renewAt) {
		l.renewAt, renew = now.Add(checkInterval), true
	}
	if e := l.entries[key]; e != nil && now.Before(l.trustedUntil) {
		if now.Before(e.until) {
			e.unlink()
			l.linkAsNewest(e)
			l.stats.Hits++
			return e.value, renew
		}
		l.remove(key)
	}
	l.stats.Misses++
	return nil, renew
}

// trust records the answer to a ping that was sent at that time.
func (l *localCache) trust(sent time.Time, period time.Duration) {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.trustedUntil, l.renewAt = sent.Add(period), sent.Add(period/3)
}

// mark is called before a tracked Get is sent. An earlier Get keeps its mark, or a key that is
// read all the time would never be kept.
func (l *localCache) mark(c *call) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.marks[c.trackedKey] == nil {
		l.marks[c.trackedKey] = c
	}
}

// unmark is called when a tracked Get stops waiting for its reply. If that was a hit, and the
// mark is still there, the value is kept for as long as the server allows.
func (l *localCache) unmark(c *call, value []byte, keep time.Duration) {
	if l == nil || !c.tracked {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.marks[c.trackedKey] != c {
		return
	}
	l.remove(c.trackedKey)
	e := &entry{key: c.trackedKey, value: value, until: c.sent.Add(keep)}
	if keep == 0 || e.size() > l.limit/maxEntryShare {
		return
	}
	e.key, e.value = strings.Clone(e.key), bytes.Clone(value) // Each may be part of something larger.
	l.entries[e.key] = e
	l.linkAsNewest(e)
	l.stats.Bytes += e.size()
	for l.stats.Bytes > l.limit {
		l.remove(l.ring.newer.key)
	}
}

func (l *localCache) remove(key string) {
	delete(l.marks, key)
	if e := l.entries[key]; e != nil {
		delete(l.entries, key)
		e.unlink()
		l.stats.Bytes -= e.size()
	}
}

func (l *localCache) drop(keys ...[]byte) {
	if l == nil || len(keys) == 0 {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		l.remove(string(key))
	}
}

func (l *localCache) dropAll() {
	if l == nil {
		return
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.entries, l.marks, l.stats.Bytes = map[string]*entry{}, map[string]*call{}, 0
	l.ring.older, l.ring.newer = &l.ring, &l.ring
}
