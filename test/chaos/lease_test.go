package chaos

import (
	"context"
	"slices"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
)

// releaseLease takes a lease on a new key and releases it. The key must then be
// free for a second lease, which releasing the first again must leave in place.
func (c *caller) releaseLease() {
	key := []byte("{" + c.anyTag() + "}lease" + c.newValue())
	// The lease outlasts every timeout, so only its release can free the key.
	take := &cachev1.GetOrLeaseRequest{Key: key, LeaseTtl: durationpb.New(10 * longTimeout)}
	if c.losesWrites { // A failover can bring a released lease back.
		take.LeaseTtl = durationpb.New(time.Second)
	}
	first, ok := try(c, Set, cachev1.CacheServiceClient.GetOrLease, take)
	if !ok {
		return
	}
	release := &cachev1.ReleaseLeaseRequest{Key: key, Lease: first.Lease}
	if _, ok := try(c, Set, cachev1.CacheServiceClient.ReleaseLease, release); !ok {
		return
	}
	second, ok := try(c, Set, cachev1.CacheServiceClient.GetOrLease, take)
	if !ok {
		return
	}
	again, ok := try(c, Set, cachev1.CacheServiceClient.ReleaseLease, release)
	if !ok {
		return
	}
	filled, ok := try(c, Set, cachev1.CacheServiceClient.Set, &cachev1.SetRequest{
		Key: key, Condition: &cachev1.SetRequest_IfLease{IfLease: second.Lease}, Expiry: &cachev1.SetRequest_Ttl{Ttl: durationpb.New(time.Second)},
	})
	if !ok {
		return
	}
	if !c.losesWrites && (again.Released || !filled.Applied) {
		c.errorf("on key %s, an ended lease was released: %t; the next one was still held: %t", key, again.Released, filled.Applied)
	}
	c.count("whole lease releases")
}

// fetchBesideADelete fetches new keys, and deletes the first while it is being loaded. That value
// must not be stored, whatever is lost or sent again.
func (c *caller) fetchBesideADelete() {
	name := c.newValue()
	keys := c.someKeys(func(tag string) string { return "{" + tag + "}fetched" + name }, nil)
	ctx, cancel := context.WithTimeout(c.t.Context(), c.timeout)
	defer cancel()
	var deleted bool
	values, err := c.libraries[c.server].FetchMany(ctx, keys, time.Minute, func(_ context.Context, missing []string) (map[string][]byte, error) {
		if slices.Contains(missing, keys[0]) {
			_, deleted = try(c, Set, cachev1.CacheServiceClient.Delete, &cachev1.DeleteRequest{Keys: [][]byte{[]byte(keys[0])}})
		}
		loaded := map[string][]byte{}
		for _, key := range missing {
			loaded[key] = []byte(key)
		}
		return loaded, nil
	})
	if code := status.Code(err); err != nil && code != codes.Unavailable && code != codes.DeadlineExceeded && client.ReasonOf(err) != cachev1.Reason_REASON_OUTCOME_UNKNOWN {
		c.errorf("FetchMany of %v: %v", keys, err)
	}
	for i, value := range values {
		if string(value) != keys[i] {
			c.errorf("FetchMany returned %q for key %s", value, keys[i])
		}
	}
	if !deleted || c.losesWrites {
		return
	}
	if stored, ok := try(c, Get, cachev1.CacheServiceClient.Get, &cachev1.GetRequest{Key: []byte(keys[0])}); ok && stored.Found {
		c.errorf("key %s was stored after its Delete", keys[0])
	} else if ok && err == nil {
		c.count("whole fetches")
	}
}
