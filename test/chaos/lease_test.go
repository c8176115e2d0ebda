package chaos

import (
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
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
