package main

import (
	"context"
	"fmt"
	"time"

	"github.com/redis/go-redis/v9"
	"github.com/redis/rueidis"

	"github.com/slotgate/slotgate/client"
)

// A cache is one client.
type cache struct {
	get  func(key string) ([]byte, error)
	mget func(keys []string) ([][]byte, error) // only slotgate has it
	set  func(key string, value []byte) error
	// lookups returns the hits and misses of its local cache so far.
	lookups func() (hits, misses uint64)
}

func noLookups() (hits, misses uint64) { return 0, 0 }

func open(name, address string, cacheBytes int64) (cache, error) {
	switch name {
	case "slotgate":
		c, err := client.New(address)
		return slotgate(c), err
	case "slotgate-local":
		return openWithLocalCache(address, cacheBytes)
	case "go-redis":
		return openGoRedis(address), nil
	case "rueidis-local":
		return openRueidis(address)
	}
	return cache{}, fmt.Errorf("unknown client %q", name)
}

func slotgate(c *client.Client) cache {
	ctx := context.Background()
	return cache{
		get: func(key string) ([]byte, error) {
			value, _, err := c.Get(ctx, key)
			return value, err
		},
		mget: func(keys []string) ([][]byte, error) { return c.MGet(ctx, keys) },
		set: func(key string, value []byte) error {
			_, err := c.Set(ctx, key, value, 0)
			return err
		},
		lookups: noLookups,
	}
}

func openGoRedis(address string) cache {
	ctx, c := context.Background(), redis.NewClusterClient(&redis.ClusterOptions{Addrs: []string{address}})
	return cache{
		get:     func(key string) ([]byte, error) { return c.Get(ctx, key).Bytes() },
		set:     func(key string, value []byte) error { return c.Set(ctx, key, value, 0).Err() },
		lookups: noLookups,
	}
}

// openRueidis returns a cache for one caller.
func openRueidis(address string) (cache, error) {
	ctx := context.Background()
	c, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: []string{address}})
	var hits, misses uint64
	return cache{
		get: func(key string) ([]byte, error) {
			result := c.DoCache(ctx, c.B().Get().Key(key).Cache(), time.Minute)
			if result.IsCacheHit() {
				hits++
			} else {
				misses++
			}
			return result.AsBytes()
		},
		set: func(key string, value []byte) error {
			return c.Do(ctx, c.B().Set().Key(key).Value(rueidis.BinaryString(value)).Build()).Error()
		},
		lookups: func() (uint64, uint64) { return hits, misses },
	}, err
}
