package client

import (
	"context"
	"log/slog"
	"slices"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// maxTrackedKeys is the most keys of an MGet that are read with tracking. Each is a call of its own.
const maxTrackedKeys = 1024

// WithLocalCache keeps up to that many bytes of values in this process. Get, MGet, MGetPartial and
// Fetch then look there first. The client sees its own writes at once, and others' writes within
// milliseconds, or 3 s at worst. Read locks, and counters that decide something, with [SkipLocal].
func WithLocalCache(bytes int64) Option { return func(s *settings) { s.localCacheBytes = bytes } }

// SkipLocal makes a read go to the server, whatever the local cache holds.
func SkipLocal() ReadOption { return ReadOption{skipLocal: true} }

// LocalCacheStats returns the figures of the local cache, which are zero without one.
func (c *Client) LocalCacheStats() LocalCacheStats {
	cache := c.calls.cache
	if cache == nil {
		return LocalCacheStats{}
	}
	cache.mu.Lock()
	defer cache.mu.Unlock()
	return cache.stats
}

func (c *Client) readsLocally(ctx context.Context, options []ReadOption) bool {
	return c.calls.cache != nil && ctx.Err() == nil && !slices.Contains(options, SkipLocal())
}

// mgetLocally is mget for the keys that the local cache lacks. The values are not yet copied.
func (c *Client) mgetLocally(ctx context.Context, keys []string, request *cachev1.MGetRequest) ([]*cachev1.Item, error) {
	items, storage, now := make([]*cachev1.Item, len(keys)), make([]cachev1.Item, len(keys)), time.Now()
	var missing []string
	var places []int
	for i, key := range keys {
		items[i] = &storage[i]
		items[i].Value = c.calls.kept(key, now)
		items[i].Found = items[i].Value != nil
		if !items[i].Found {
			missing, places = append(missing, key), append(places, i)
		}
	}
	read := c.mgetRemotely
	switch isLarge := func(key string) bool { return len(key) > maxMessageSize/2 }; {
	case len(missing) == 0:
		return items, nil
	case request.Consistency != eventual && len(missing) <= maxTrackedKeys && !c.calls.untracked.Load() && !slices.ContainsFunc(missing, isLarge):
		read = c.mgetTracked
	}
	found, err := read(ctx, missing, request)
	for i, item := range found {
		items[places[i]] = item
	}
	return items, err
}

// mgetTracked reads each key by a Get, since only those can be tracked.
func (c *Client) mgetTracked(ctx context.Context, keys []string, request *cachev1.MGetRequest) ([]*cachev1.Item, error) {
	ctx, stop := c.withTimeout(ctx)
	defer stop()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	gets, now := make([]*call, len(keys)), time.Now()
	for i, key := range keys {
		gets[i] = newGet(ctx, key, request.Consistency, now)
		gets[i].tracked, gets[i].trackedKey, gets[i].failFast = true, key, request.AllowPartial
	}
	c.calls.submit(gets...)
	items := make([]*cachev1.Item, len(keys))
	var failure *Error
	for i, get := range gets {
		r := c.calls.await(ctx, get)
		get.recycle()
		value, err := r.getValue()
		items[i] = &cachev1.Item{Found: value != nil, Value: value}
		if request.AllowPartial && r.reply.GetError() != nil {
			items[i].Error = r.reply.GetError()
		} else if err != nil && failure == nil {
			failure = err
			cancel() // The other keys are no longer wanted.
		}
	}
	if failure != nil {
		return nil, failure
	}
	return items, nil
}

// kept returns the value that the local cache has for key, which must not be changed, or nil.
func (d *dispatcher) kept(key string, now time.Time) []byte {
	value, renew := d.cache.get(key, now)
	if renew {
		d.mu.Lock()
		defer d.mu.Unlock()
		if s := d.current; s != nil && s.cache != nil {
			s.ping()
			d.startWatching()
		}
	}
	return value
}

// trackOn makes next, which may be nil, the stream that fills the local cache. Entries end with
// the stream that filled them, since no other is sent their reports.
func (d *dispatcher) trackOn(next *stream) {
	if d.cache == nil || next == d.current {
		return
	}
	if d.current != nil {
		d.current.cache = nil
	}
	d.cache.dropAll()
	if next == nil {
		return
	}
	d.untracked.Store(next.features&tracking == 0)
	if next.features&tracking != 0 {
		next.cache = d.cache
		next.cache.trust(next.trustedSince, next.trust)
		return
	}
	d.warnOfNoTracking.Do(func() {
		slog.Warn("slotgate: the server does not track keys, so the local cache keeps nothing: upgrade it, or see its --tracking-memory")
	})
}
