package client

import (
	"context"
	"slices"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A WriteOption changes a write. It is also a [SetOption] and an [ExecuteOption].
type WriteOption struct{ idempotent bool }

// Idempotent allows sending the write again when its reply was lost. The result
// then describes the second send, and that send may undo another caller's write.
func Idempotent() WriteOption { return WriteOption{idempotent: true} }

func (o WriteOption) apply(r *cachev1.SetRequest) { r.Idempotent = r.Idempotent || o.idempotent }

// A SetOption changes a Set. Of several conditions, the last one counts.
type SetOption interface{ apply(*cachev1.SetRequest) }

type setOption func(*cachev1.SetRequest)

func (o setOption) apply(r *cachev1.SetRequest) { o(r) }

// IfAbsent sets the key only if it does not exist.
func IfAbsent() SetOption {
	return setOption(func(r *cachev1.SetRequest) { r.Condition = &cachev1.SetRequest_IfAbsent{IfAbsent: true} })
}

// IfPresent sets the key only if it exists.
func IfPresent() SetOption {
	return setOption(func(r *cachev1.SetRequest) { r.Condition = &cachev1.SetRequest_IfPresent{IfPresent: true} })
}

// IfEquals sets the key only if it holds old.
func IfEquals(old []byte) SetOption {
	return setOption(func(r *cachev1.SetRequest) { r.Condition = &cachev1.SetRequest_IfEquals{IfEquals: old} })
}

// KeepTTL keeps the key's time to live, in place of the one given to Set.
func KeepTTL() SetOption {
	return setOption(func(r *cachev1.SetRequest) { r.Expiry = &cachev1.SetRequest_KeepTtl{KeepTtl: true} })
}

// Set writes one key, which expires after ttl, or never if ttl is zero. Applied
// is false if a condition did not hold.
func (c *Client) Set(ctx context.Context, key string, value []byte, ttl time.Duration, options ...SetOption) (applied bool, err error) {
	request := newSet(key, value, ttl, options...)
	response, err := invoke(ctx, c, writeEffect(request.Idempotent), &cachev1.Call{Request: &cachev1.Call_Set{Set: request}}, (*cachev1.Reply).GetSet)
	return response.GetApplied(), err
}

func newSet(key string, value []byte, ttl time.Duration, options ...SetOption) *cachev1.SetRequest {
	request := &cachev1.SetRequest{Key: []byte(key), Value: value}
	if ttl != 0 {
		request.Expiry = &cachev1.SetRequest_Ttl{Ttl: durationpb.New(ttl)}
	}
	for _, option := range options {
		option.apply(request)
	}
	return request
}

// MSet writes keys of any slots, with ttl as in Set. It is not atomic.
func (c *Client) MSet(ctx context.Context, values map[string][]byte, ttl time.Duration, options ...WriteOption) error {
	request := &cachev1.MSetRequest{Idempotent: slices.Contains(options, Idempotent())}
	expiry := optionalTTL(ttl)
	for key, value := range values {
		request.Entries = append(request.Entries, &cachev1.Entry{Key: []byte(key), Value: value, Ttl: expiry})
	}
	_, err := invoke(ctx, c, writeEffect(request.Idempotent), &cachev1.Call{Request: &cachev1.Call_Mset{Mset: request}}, (*cachev1.Reply).GetMset)
	return err
}

// Delete removes keys of any slots and returns how many existed. It is not atomic.
func (c *Client) Delete(ctx context.Context, keys []string, options ...WriteOption) (deleted int, err error) {
	request := &cachev1.DeleteRequest{Keys: toBytes(keys), Idempotent: slices.Contains(options, Idempotent())}
	response, err := invoke(ctx, c, writeEffect(request.Idempotent), &cachev1.Call{Request: &cachev1.Call_Delete{Delete: request}}, (*cachev1.Reply).GetDelete)
	return int(response.GetDeleted()), err
}

// Expire makes a key expire after ttl, which must be positive.
func (c *Client) Expire(ctx context.Context, key string, ttl time.Duration, options ...WriteOption) (found bool, err error) {
	return c.expire(ctx, &cachev1.ExpireRequest{Key: []byte(key), Expiry: &cachev1.ExpireRequest_Ttl{Ttl: durationpb.New(ttl)}}, options)
}

// Persist removes a key's time to live.
func (c *Client) Persist(ctx context.Context, key string, options ...WriteOption) (found bool, err error) {
	return c.expire(ctx, &cachev1.ExpireRequest{Key: []byte(key), Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}, options)
}

func (c *Client) expire(ctx context.Context, request *cachev1.ExpireRequest, options []WriteOption) (bool, error) {
	request.Idempotent = slices.Contains(options, Idempotent())
	response, err := invoke(ctx, c, writeEffect(request.Idempotent), &cachev1.Call{Request: &cachev1.Call_Expire{Expire: request}}, (*cachev1.Reply).GetExpire)
	return response.GetFound(), err
}

// Increment adds delta to a counter and returns its new value. A counter that
// this call creates starts at zero and gets ttl, as in Set.
func (c *Client) Increment(ctx context.Context, key string, delta int64, ttl time.Duration) (int64, error) {
	request := &cachev1.IncrementRequest{Key: []byte(key), Delta: &delta, Ttl: optionalTTL(ttl)}
	response, err := invoke(ctx, c, write, &cachev1.Call{Request: &cachev1.Call_Increment{Increment: request}}, (*cachev1.Reply).GetIncrement)
	return response.GetValue(), err
}

func optionalTTL(ttl time.Duration) *durationpb.Duration {
	if ttl == 0 {
		return nil
	}
	return durationpb.New(ttl)
}

// dropWritten drops the kept and the shared values that a write may have changed.
// It is called when the write has ended, in whatever way.
// The server's report could come after the client's next read.
func (c *Client) dropWritten(write *cachev1.Call) {
	drop := func(keys ...[]byte) {
		c.calls.cache.drop(keys...)
		c.loads.drop(keys...)
	}
	switch r := write.Request.(type) {
	case *cachev1.Call_Set:
		drop(r.Set.Key)
	case *cachev1.Call_Expire:
		drop(r.Expire.Key)
	case *cachev1.Call_Increment:
		drop(r.Increment.Key)
	case *cachev1.Call_Delete:
		drop(r.Delete.Keys...)
	case *cachev1.Call_Eval:
		drop(r.Eval.Keys...)
	case *cachev1.Call_Mset:
		for _, entry := range r.Mset.Entries {
			drop(entry.Key)
		}
	case *cachev1.Call_Execute: // Only the server knows which words are keys.
		for _, command := range r.Execute.Commands {
			drop(command.Words...)
		}
	case *cachev1.Call_UpdateLeases:
		for _, entry := range r.UpdateLeases.Fill {
			drop(entry.Key)
		}
	default:
		c.calls.cache.dropAll()
		c.loads.dropAll()
	}
}
