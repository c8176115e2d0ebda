package client

import (
	"bytes"
	"context"
	"slices"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A ReadOption changes a Get or MGet. It is also an [ExecuteOption].
type ReadOption struct{ eventual bool }

// Eventual lets a replica or the server's near cache answer, perhaps with a
// value that is slightly out of date.
func Eventual() ReadOption { return ReadOption{eventual: true} }

func consistency(options []ReadOption) cachev1.Consistency {
	if slices.Contains(options, Eventual()) {
		return cachev1.Consistency_CONSISTENCY_EVENTUAL
	}
	return cachev1.Consistency_CONSISTENCY_UNSPECIFIED
}

// Get reads one key. A miss is not an error.
func (c *Client) Get(ctx context.Context, key string, options ...ReadOption) (value []byte, found bool, err error) {
	get := call{method: methodGet, effect: read, key: key, consistency: consistency(options)}
	answer, err := c.send(ctx, get, &cachev1.GetRequest{Key: []byte(key), Consistency: get.consistency})
	if err != nil {
		return nil, false, err
	}
	value = answer.value
	if get, ok := answer.message.(*cachev1.GetResponse); ok {
		value = valueOrNil(get.Found, get.Value)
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
	request := &cachev1.MGetRequest{Keys: toBytes(keys), Consistency: consistency(options)}
	answer, err := c.send(ctx, call{method: methodMGet, effect: read}, request)
	if err != nil {
		return nil, err
	}
	items := answer.message.(*cachev1.MGetResponse).Items
	if len(items) != len(keys) {
		return nil, internalError("the reply has %d items for %d keys", len(items), len(keys))
	}
	size := 0
	for _, item := range items {
		size += len(item.GetValue())
	}
	all, values := make([]byte, 0, size), make([][]byte, len(items))
	for i, item := range items {
		if item.GetFound() {
			all = append(all, item.Value...)
			values[i] = slices.Clip(all[len(all)-len(item.Value):])
		}
	}
	return values, nil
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
