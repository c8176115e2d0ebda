package chaos

import (
	"context"
	"fmt"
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
	c.mu.Lock()
	defer c.mu.Unlock()
	c.outcomes["whole scans"]++
}

// scanSometimes keeps most callers free for other work: a scan is many calls.
func (c *caller) scanSometimes() {
	if c.random.IntN(4) == 0 {
		c.scan()
	}
}
