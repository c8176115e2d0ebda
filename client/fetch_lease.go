package client

import (
	"context"
	"log/slog"
	"slices"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// leadOnce asks for the keys' leases, loads those that it may, and returns those that are still pending.
func (f *fetch) leadOnce(ctx context.Context, keys []*fetchKey) (pending []*fetchKey, _ error) {
	c := f.client
	if c.withoutLeases {
		return nil, f.loadWithoutLeases(ctx, keys)
	}
	l := c.newLease(ctx, namesOf(keys))
	defer l.end()
	items, err := f.request(ctx, l)
	if err != nil && err.Code == codes.Unimplemented {
		c.warnOfNoLeases.Do(func() {
			slog.Warn("slotgate: the server is too old to lease keys on a stream, so every process that misses a key loads it")
		})
		l.keep(nil)
		return nil, f.loadWithoutLeases(ctx, keys)
	} else if err != nil {
		return nil, f.requestFailed(ctx, err, keys...)
	}

	var leased, unleased []*fetchKey
	var held []string
	var failure error
	lostRequests := f.lostRequests
	for i, k := range keys {
		switch item := items[i]; {
		case item.Error != nil:
			if item.Error.Reason == cachev1.Reason_REASON_OUTCOME_UNKNOWN {
				held, f.lostRequests = append(held, k.name), lostRequests // However many keys it has, it is one request.
			}
			if failure == nil {
				failure = f.requestFailed(ctx, replyError(item.Error), k)
			}
		case item.State == cachev1.LeaseState_LEASE_STATE_FOUND:
			k.done, k.value = true, valueOrNil(true, item.Value)
			c.loads.end(k)
		case item.State == cachev1.LeaseState_LEASE_STATE_LEASED:
			leased, held = append(leased, k), append(held, k.name)
		case item.State == cachev1.LeaseState_LEASE_STATE_ABANDONED || f.nested:
			unleased = append(unleased, k)
		default:
			pending = append(pending, k)
		}
	}
	l.keep(held)
	if failure != nil {
		return nil, failure
	}
	loaded := slices.Concat(leased, unleased)
	if err := f.load(ctx, loaded); err != nil {
		return nil, err
	}
	c.loads.share(unleased, nil)
	f.store(ctx, l, leased)
	c.loads.end(loaded...)
	return pending, nil
}

// request sends MGetOrLease, which waits until there is something to do.
func (f *fetch) request(ctx context.Context, l *lease) ([]*cachev1.LeaseItem, *Error) {
	ctx, cancel := context.WithDeadline(ctx, f.waitUntil)
	defer cancel()
	if f.client.failOpen != nil {
		ctx, cancel = withTimeForLoader(ctx)
		defer cancel()
	}
	return l.request(ctx, f.nested)
}

// requestFailed returns nil if the fetch can go on without those keys' leases. They are then
// loaded through an outage, or read again.
func (f *fetch) requestFailed(ctx context.Context, err *Error, keys ...*fetchKey) error {
	switch {
	case ctx.Err() != nil:
		return contextError(ctx.Err())
	case f.client.ctx.Err() != nil:
		return closedError()
	case f.client.failOpen.survives(err):
		for _, k := range keys {
			k.outage = err
		}
		return nil
	case err.Reason == cachev1.Reason_REASON_OUTCOME_UNKNOWN:
		f.lostRequests++
		if f.lostRequests < maxLostRequests {
			return nil
		}
	}
	return err
}

// maxFillSize is the most that an UpdateLeases of several keys carries, well within what servers accept.
const maxFillSize = 1 << 20

// store fills the leases of loaded keys, and releases those of the keys that have no value. A
// result is shared only if its lease was intact: otherwise a write has come between.
func (f *fetch) store(ctx context.Context, l *lease, keys []*fetchKey) {
	for len(keys) > 0 {
		request, n := new(cachev1.UpdateLeasesRequest), 0
		for size := 0; n < len(keys); n++ {
			k := keys[n]
			size += len(k.name) + len(k.value)
			if n > 0 && size > maxFillSize { // A value that is too large to store then fails alone.
				break
			}
			if k.value == nil {
				request.Release = append(request.Release, []byte(k.name))
			} else {
				request.Fill = append(request.Fill, &cachev1.Entry{Key: []byte(k.name), Value: k.value, Ttl: optionalTTL(f.ttl)})
			}
		}
		intact, failed, err := l.update(ctx, request)
		if err != nil {
			f.storeFailed(err)
		}
		if len(failed) > 0 && !isOutage(err) { // In an outage, the release at the lease's end does not hold up the caller.
			released, _, _ := l.update(ctx, &cachev1.UpdateLeasesRequest{Release: failed})
			intact = append(intact, released...)
		}
		f.client.loads.share(keys[:n], setOf(intact))
		keys = keys[n:]
	}
}

// loadWithoutLeases stores each value unless its key has one by then.
func (f *fetch) loadWithoutLeases(ctx context.Context, keys []*fetchKey) error {
	c := f.client
	if err := f.load(ctx, keys); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), updateTimeout)
	defer cancel()
	var sets []*call
	for _, k := range keys {
		if k.value != nil {
			request := newSet(k.name, k.value, f.ttl, IfAbsent(), Idempotent())
			sets = append(sets, newCall(ctx, idempotentWrite, &cachev1.Call{Request: &cachev1.Call_Set{Set: request}}, time.Now()))
		}
	}
	for _, r := range c.runCalls(ctx, sets) {
		if r.err != nil {
			f.storeFailed(r.err)
		}
	}
	c.loads.share(keys, nil)
	return nil
}

func setOf(keys [][]byte) map[string]bool {
	set := make(map[string]bool, len(keys))
	for _, key := range keys {
		set[string(key)] = true
	}
	return set
}
