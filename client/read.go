package client

import (
	"bytes"
	"context"
	"slices"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A ReadOption changes a Get or MGet. It is also an [ExecuteOption].
type ReadOption struct{ eventual, skipLocal bool }

// Eventual lets a replica or the server's near cache answer, perhaps with a
// value that is slightly out of date.
func Eventual() ReadOption { return ReadOption{eventual: true} }

const eventual = cachev1.Consistency_CONSISTENCY_EVENTUAL

func consistency(options []ReadOption) cachev1.Consistency {
	if slices.Contains(options, Eventual()) {
		return eventual
	}
	return cachev1.Consistency_CONSISTENCY_UNSPECIFIED
}

// Get reads one key. A miss is not an error.
func (c *Client) Get(ctx context.Context, key string, options ...ReadOption) (value []byte, found bool, err error) {
	now, local := time.Now(), c.readsLocally(ctx, options)
	if local {
		if kept := c.calls.kept(key, now); kept != nil {
			return bytes.Clone(kept), true, nil
		}
	}
	ctx, cancel := c.withTimeout(ctx)
	defer cancel()
	get := newGet(ctx, key, consistency(options), now)
	get.tracked, get.trackedKey = local && consistency(options) != eventual, key
	value, failure := c.runCall(ctx, get).getValue()
	if failure != nil {
		return nil, false, failure
	}
	return bytes.Clone(value), value != nil, nil
}

// valueOrNil returns nil for a miss, and only for a miss.
func valueOrNil(found bool, value []byte) []byte {
	switch {
	case !found:
		return nil
	case value == nil:
		return []byte{}
	}
	return value
}

// MGet reads keys of any slots and returns their values in the same order. A
// miss is nil; an empty value is empty but not nil.
func (c *Client) MGet(ctx context.Context, keys []string, options ...ReadOption) ([][]byte, error) {
	items, err := c.mget(ctx, keys, new(cachev1.MGetRequest), options)
	if err != nil {
		return nil, err
	}
	values := make([][]byte, len(items))
	for i, item := range items {
		values[i] = item.Value
	}
	return values, nil
}

// An Item is what was read for one key.
type Item struct {
	// Value is nil for a miss, and after an error.
	Value []byte
	// TTL is the time left to live, from [Client.MGetWithTTL]. It is zero if the key does not expire.
	TTL time.Duration
	// Err is the [Error] of this key, from [Client.MGetPartial].
	Err error
}

// MGetWithTTL is MGet that also reads each key's time to live. It skips the local cache.
func (c *Client) MGetWithTTL(ctx context.Context, keys []string, options ...ReadOption) ([]Item, error) {
	items, err := c.mget(ctx, keys, &cachev1.MGetRequest{WithTtl: true}, options)
	return toItems(items), err
}

// MGetPartial is MGet in which keys fail one by one, so that a shard that is down costs only
// its own keys. Check each item's Err as well as the returned error, which is that of the whole call.
func (c *Client) MGetPartial(ctx context.Context, keys []string, options ...ReadOption) ([]Item, error) {
	items, err := c.mget(ctx, keys, &cachev1.MGetRequest{AllowPartial: true}, options)
	return toItems(items), err
}

// mget returns an item for each key, whose Value belongs to the caller and is nil unless it was found.
func (c *Client) mget(ctx context.Context, keys []string, request *cachev1.MGetRequest, options []ReadOption) ([]*cachev1.Item, error) {
	request.Consistency = consistency(options)
	read := c.mgetRemotely
	if !request.WithTtl && c.readsLocally(ctx, options) {
		read = c.mgetLocally
	}
	items, err := read(ctx, keys, request)
	if err != nil {
		return nil, err
	}
	size := 0
	for _, item := range items {
		size += len(item.Value)
	}
	all := make([]byte, 0, size)
	for _, item := range items {
		all = append(all, item.Value...)
		item.Value = valueOrNil(item.Found, slices.Clip(all[len(all)-len(item.Value):]))
	}
	return items, nil
}

func (c *Client) mgetRemotely(ctx context.Context, keys []string, request *cachev1.MGetRequest) ([]*cachev1.Item, error) {
	request.Keys = toBytes(keys)
	response, err := invoke(ctx, c, read, &cachev1.Call{Request: &cachev1.Call_Mget{Mget: request}}, (*cachev1.Reply).GetMget)
	if err == nil && len(response.Items) != len(keys) {
		return nil, internalError("the reply has %d items for %d keys", len(response.Items), len(keys))
	}
	return response.GetItems(), err
}

func toItems(items []*cachev1.Item) (converted []Item) {
	for _, item := range items {
		next := Item{Value: item.Value}
		if item.Ttl != nil {
			next.TTL = max(item.Ttl.AsDuration(), time.Nanosecond)
		}
		if item.Error != nil {
			next.Err = replyError(item.Error)
		}
		converted = append(converted, next)
	}
	return converted
}

// toBytes converts texts, with one allocation for all their bytes.
func toBytes(texts []string) [][]byte {
	size := 0
	for _, text := range texts {
		size += len(text)
	}
	all := make([]byte, 0, size)
	converted := make([][]byte, len(texts))
	for i, text := range texts {
		all = append(all, text...)
		converted[i] = all[len(all)-len(text):]
	}
	return converted
}
