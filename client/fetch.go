package client

import (
	"context"
	"fmt"
	"log/slog"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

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
	switch {
	case status.Code(err) == codes.Unimplemented:
		c.warnOfNoLeases.Do(func() {
			slog.Warn("slotgate: the server is too old to lease keys on a stream, so every caller that misses loads the value")
		})
	case err != nil:
		return nil, err
	case response.GetFound():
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
		response, err := invoke(ctx, c, read, &cachev1.Call{Request: &cachev1.Call_GetOrLease{GetOrLease: request}}, (*cachev1.Reply).GetGetOrLease)
		// It may be only the timeout of one request that ran out.
		if hasDeadline && (c.timeout == 0 || time.Until(deadline) < c.timeout/2) || ReasonOf(err) != cachev1.Reason_REASON_FILL_PENDING {
			return response, err
		}
	}
}

// fill loads the value and stores it. Without a lease, it stores it unless the key has a value by then.
func (c *Client) fill(ctx context.Context, key string, ttl time.Duration, lease []byte, load func(context.Context) ([]byte, error)) ([]byte, error) {
	held := lease != nil
	defer func() {
		if held {
			c.releaseLease(ctx, key, lease)
		}
	}()
	value, err := load(ctx)
	if err != nil {
		return nil, err
	}

	condition := IfAbsent()
	if held {
		condition = setOption(func(r *cachev1.SetRequest) { r.Condition = &cachev1.SetRequest_IfLease{IfLease: lease} })
	}
	storeCtx, cancel := leaseEndContext(ctx)
	defer cancel()
	// Idempotent, because the first send to arrive ends the lease.
	if _, err := c.Set(storeCtx, key, value, ttl, condition, Idempotent()); err != nil {
		return value, fmt.Errorf("storing the loaded value: %w", err)
	}
	held = false
	return value, nil
}

// releaseLease ignores errors: the lease then expires.
func (c *Client) releaseLease(ctx context.Context, key string, lease []byte) {
	ctx, cancel := leaseEndContext(ctx)
	defer cancel()
	request := &cachev1.ReleaseLeaseRequest{Key: []byte(key), Lease: lease}
	_, _ = invoke(ctx, c, idempotentWrite, &cachev1.Call{Request: &cachev1.Call_ReleaseLease{ReleaseLease: request}}, (*cachev1.Reply).GetReleaseLease)
}

func leaseEndContext(ctx context.Context) (context.Context, context.CancelFunc) {
	return context.WithTimeout(context.WithoutCancel(ctx), leaseEndTimeout)
}
