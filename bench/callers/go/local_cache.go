//go:build !earlier

package main

import "github.com/slotgate/slotgate/client"

func openWithLocalCache(address string, bytes int64) (cache, error) {
	c, err := client.New(address, client.WithLocalCache(bytes))
	local := slotgate(c)
	local.lookups = func() (hits, misses uint64) {
		stats := c.LocalCacheStats()
		return stats.Hits, stats.Misses
	}
	return local, err
}
