package chaos

import (
	"context"
	"fmt"
	"strconv"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

func consistency(kind Kind) cachev1.Consistency {
	if kind == EventualGet {
		return cachev1.Consistency_CONSISTENCY_EVENTUAL
	}
	return cachev1.Consistency_CONSISTENCY_STRONG
}

func (c *caller) get(kind Kind, key string) string {
	call := &Call{Kind: kind, Key: key}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Get(ctx, &cachev1.GetRequest{Key: []byte(key), Consistency: consistency(kind)})
		call.Value = string(response.GetValue())
		if kind == GetCounter && response.GetFound() {
			call.Count, err = strconv.ParseInt(call.Value, 10, 64)
		}
		return err
	}, call)
	return call.Value
}

func (c *caller) getBoth(key string) (eventual, strong string) {
	return c.get(EventualGet, key), c.get(Get, key)
}

// set takes the kind Set or IdempotentSet, as does mset.
func (c *caller) set(kind Kind, key string) {
	call := &Call{Kind: kind, Key: key, Value: c.newValue()}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		_, err := server.Set(ctx, &cachev1.SetRequest{Key: []byte(key), Value: []byte(call.Value), Idempotent: kind == IdempotentSet})
		return err
	}, call)
}

func (c *caller) getAndCompareAndSet() {
	key := c.keyToWrite()
	c.compareAndSet(key, c.get(Get, key))
}

// compareAndSet takes an empty expect to mean that the key must be absent.
func (c *caller) compareAndSet(key, expect string) {
	call := &Call{Kind: CompareAndSet, Key: key, Value: c.newValue(), Expect: expect}
	request := &cachev1.SetRequest{Key: []byte(key), Value: []byte(call.Value), Condition: &cachev1.SetRequest_IfAbsent{IfAbsent: true}}
	if expect != "" {
		request.Condition = &cachev1.SetRequest_IfEquals{IfEquals: []byte(expect)}
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Set(ctx, request)
		call.Applied = response.GetApplied()
		return err
	}, call)
}

func (c *caller) increment(key string) {
	call := &Call{Kind: Increment, Key: key}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Increment(ctx, &cachev1.IncrementRequest{Key: []byte(key)})
		call.Count = response.GetValue()
		return err
	}, call)
}

func (c *caller) mget(kind Kind, keys []string) {
	request := &cachev1.MGetRequest{Consistency: consistency(kind)}
	var calls []*Call
	for _, key := range keys {
		request.Keys = append(request.Keys, []byte(key))
		calls = append(calls, &Call{Kind: kind, Key: key})
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.MGet(ctx, request)
		if err != nil {
			return err
		}
		if len(response.GetItems()) != len(keys) {
			return fmt.Errorf("%d items for %d keys", len(response.GetItems()), len(keys))
		}
		for i, item := range response.GetItems() {
			calls[i].Value = string(item.GetValue())
		}
		return nil
	}, calls...)
}

func (c *caller) mset(kind Kind, keys []string) {
	request := &cachev1.MSetRequest{Idempotent: kind == IdempotentSet}
	var calls []*Call
	for _, key := range keys {
		value := c.newValue()
		request.Entries = append(request.Entries, &cachev1.Entry{Key: []byte(key), Value: []byte(value)})
		calls = append(calls, &Call{Kind: kind, Key: key, Value: value})
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		_, err := server.MSet(ctx, request)
		return err
	}, calls...)
}
