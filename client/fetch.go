package client

import (
	"context"
	"fmt"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// A lease lasts as long as its holder's deadline, within these bounds. The
	// upper one limits how long a holder that died keeps the others waiting.
	minLease = 10 * time.Second
	maxLease = time.Minute
	// leaseEndTimeout bounds filling a key or releasing its lease. Other callers
	// wait for that, so it is done even if the holder's context has ended.
	leaseEndTimeout = 3 * time.Second
)

// Fetch returns the value of key. On a miss, one caller across all clients and
// servers runs load and stores its result, with ttl as in Set; the others wait
// for that value. A write or delete of key during load keeps the result from
// being stored, though Fetch still returns it.
//
// If load fails or panics, Fetch releases the lease, so that a waiting caller
// takes over, and passes on the error or panic. If only the storing fails, it
// returns the loaded value along with the error.
func (c *Client) Fetch(ctx context.Context, key string, ttl time.Duration, load func(context.Context) ([]byte, error)) ([]byte, error) {
	if ttl < 0 {
		return nil, badRequest("ttl: must not be negative")
	}
	// Most calls are hits, and a Get can be batched.
	if value, found, err := c.Get(ctx, key); found || err != nil {
		return value, err
	}
	response, err := c.getOrLease(ctx, key)
	if err != nil {
		return nil, err
	}
	if response.GetFound() {
		return append([]byte{}, response.GetValue()...), nil
	}
	return c.fill(ctx, key, ttl, response.GetLease(), load)
}

func (c *Client) getOrLease(ctx context.Context, key string) (*cachev1.GetOrLeaseResponse, error) {
	deadline, hasDeadline := ctx.Deadline()
	request := &cachev1.GetOrLeaseRequest{
		Key:      []byte(key),
		LeaseTtl: durationpb.New(min(max(time.Until(deadline), minLease), maxLease)),
	}
	for {
		// It is retried as a read, because a lease whose reply was lost just expires.
		response, err := invoke[cachev1.GetOrLeaseResponse](ctx, c, methodGetOrLease, read, request)
		// Without a deadline it was only the server's default timeout that ran out.
		if hasDeadline || ReasonOf(err) != cachev1.Reason_REASON_FILL_PENDING {
			return response, err
		}
	}
}

func (c *Client) fill(ctx context.Context, key string, ttl time.Duration, lease []byte, load func(context.Context) ([]byte, error)) ([]byte, error) {
	held := true
	defer func() {
		if held {
			c.releaseLease(ctx, key, lease)
		}
	}()
	value, err := load(ctx)
	if err != nil {
		return nil, err
	}

	ifLease := setOption(func(r *cachev1.SetRequest) { r.Condition = &cachev1.SetRequest_IfLease{IfLease: lease} })
	storeCtx, cancel := leaseEndContext(ctx)
	defer cancel()
	// Idempotent, because the first send to arrive ends the lease.
	if _, err := c.Set(storeCtx, key, value, ttl, ifLease, Idempotent()); err != nil {
		return value, fmt.Errorf("storing the loaded value: %w", err)
	}
	held = false
	return value, nil
}

// releaseLease ignores errors, such as that of a server without ReleaseLease:
// the lease then expires.
func (c *Client) releaseLease(ctx context.Context, key string, lease []byte) {
	ctx, cancel := leaseEndContext(ctx)
	defer cancel()
	request := &cachev1.ReleaseLeaseRequest{Key: []byte(key), Lease: lease}
	_, _ = invoke[cachev1.ReleaseLeaseResponse](ctx, c, methodReleaseLease, idempotentWrite, request)
}

func leaseEndContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), leaseEndTimeout)
}
