package chaos

import (
	"context"
	"fmt"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// Permanent keys exist on every primary and replica throughout the run, so every
// scan must list them all.
const (
	permanentPrefix     = "permanent:"
	permanentKeysPerTag = 4
)

func permanentKey(tag string, i int) string { return fmt.Sprintf("%s{%s}%d", permanentPrefix, tag, i) }

func (h *harness) writePermanentKeys() {
	for _, tag := range h.tags {
		owner := h.cluster.Owner(tag)
		for i := range permanentKeysPerTag {
			owner.Do("SET", permanentKey(tag, i), "")
		}
		owner.Do("WAIT", "1", "0")
	}
}

// scan lists the permanent keys, with each page from a random server. It asks
// again for a page that fails, so a scan can span a whole fault.
func (c *caller) scan() {
	listed := map[string]bool{}
	request := &cachev1.ScanRequest{Prefix: []byte(permanentPrefix), Limit: 3}
	for began := time.Now(); ; sleepAbout(c.random, 3*time.Millisecond) {
		ctx, cancel := context.WithTimeout(c.t.Context(), c.timeout)
		page, err := pick(c.random, c.servers).Scan(ctx, request)
		cancel()
		temporary := status.Code(err) == codes.Unavailable || status.Code(err) == codes.DeadlineExceeded
		if err != nil && !temporary || time.Since(began) > 2*longTimeout {
			c.errorf("a scan stopped after %v: %v", time.Since(began), err)
			return
		}
		if err != nil {
			c.timeout += shortTimeout
			continue
		}
		for _, key := range page.Keys {
			listed[string(key)] = true
		}
		if request.Cursor = page.Cursor; len(page.Cursor) == 0 {
			break
		}
	}
	if want := permanentKeysPerTag * len(c.tags); len(listed) != want {
		c.errorf("a scan listed %d keys, want %d: %v", len(listed), want, listed)
	}
	c.count("whole scans")
}

// deletePrefix writes keys with a new prefix on several slots, and deletes them
// with each page from a random server. It asks again for a page that fails.
func (c *caller) deletePrefix() {
	prefix := "deleted:" + c.newValue() + ":"
	write, read := new(cachev1.MSetRequest), new(cachev1.MGetRequest)
	read.Keys = [][]byte{[]byte(permanentKey(c.anyTag(), 0))}
	for _, tag := range c.someTags(nil) {
		key := fmt.Appendf(nil, "%s{%s}", prefix, tag)
		write.Entries, read.Keys = append(write.Entries, &cachev1.Entry{Key: key}), append(read.Keys, key)
	}
	if _, ok := try(c, Set, cachev1.CacheServiceClient.MSet, write); !ok {
		return
	}

	var deleted int64
	request := &cachev1.DeletePrefixRequest{Prefix: []byte(prefix)}
	for began := time.Now(); ; sleepAbout(c.random, 3*time.Millisecond) {
		if time.Since(began) > 2*longTimeout {
			c.errorf("DeletePrefix did not finish in %v", time.Since(began))
			return
		}
		c.conn = pick(c.random, c.servers).Conn
		page, ok := try(c, Set, cachev1.CacheServiceClient.DeletePrefix, request)
		if !ok {
			c.timeout += shortTimeout
			continue
		}
		if deleted, request.Cursor = deleted+page.Deleted, page.Cursor; len(page.Cursor) == 0 {
			break
		}
	}

	after, ok := try(c, Get, cachev1.CacheServiceClient.MGet, read)
	if !ok {
		return
	}
	if !after.Items[0].Found {
		c.errorf("key %s is gone after deleting the prefix %s", read.Keys[0], prefix)
	}
	left := slices.ContainsFunc(after.Items[1:], (*cachev1.Item).GetFound)
	if !c.losesWrites && (left || deleted > int64(len(write.Entries))) {
		c.errorf("deleting the prefix %s counted %d of %d keys, and left %v", prefix, deleted, len(write.Entries), after.Items[1:])
	}
	c.count("whole prefix deletions")
}
