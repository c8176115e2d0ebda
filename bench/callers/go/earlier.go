//go:build earlier

package main

import "errors"

// The tag is set when this program is built against the previous release's client.
func openWithLocalCache(string, int64) (cache, error) {
	return cache{}, errors.New("the previous release has no local cache")
}
