package client

import (
	"context"
	"crypto/rand"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

const (
	// A lease lasts as long as its holder's deadline, within these bounds. The
	// upper one limits how long a holder that died keeps the others waiting.
	minLease = 10 * time.Second
	maxLease = time.Minute
	// maxRenewal is for how long a lease is renewed, so that a loader that hangs is replaced.
	maxRenewal = 5 * time.Minute
	// updateTimeout bounds filling or releasing leases. Other callers wait for that, so it
	// is done even if the holder's context has ended.
	updateTimeout = 3 * time.Second
	// closeTimeout is how long Close waits for leases to be released.
	closeTimeout = time.Second
)

// A lease is one token, and the keys that may hold it. It renews them until it ends, and then
// releases those that are left.
type lease struct {
	client *Client
	token  []byte
	ttl    time.Duration
	keys   []string
	// requesting is held during MGetOrLease, so that the release follows its cancellation.
	requesting sync.Mutex
	stop       context.CancelFunc
	released   chan struct{}

	mu   sync.Mutex // guards the rest
	held map[string]bool
	// inOutage says that one of its calls found a server or a shard down.
	inOutage bool
}

// newLease returns a lease that may be held by all the keys. end must follow.
func (c *Client) newLease(ctx context.Context, keys []string) *lease {
	deadline, _ := ctx.Deadline()
	l := &lease{
		client: c, token: []byte(rand.Text()), keys: keys, released: make(chan struct{}),
		ttl: min(max(time.Until(deadline), minLease), maxLease),
	}
	l.keep(keys)
	running, stop := context.WithCancel(c.ctx)
	l.stop = stop
	c.leases.Store(l, nil)
	go l.renewAndRelease(context.WithoutCancel(ctx), running.Done())
	return l
}

// keep says which keys may hold the token.
func (l *lease) keep(keys []string) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.held = make(map[string]bool, len(keys))
	for _, key := range keys {
		l.held[key] = true
	}
}

func (l *lease) heldKeys() [][]byte {
	l.mu.Lock()
	defer l.mu.Unlock()
	return toBytes(slices.Collect(maps.Keys(l.held)))
}

// request returns an item for each key. The token is sent only once: a second copy could
// arrive after a write has voided the lease, and bring it back.
func (l *lease) request(ctx context.Context, noWait bool) ([]*cachev1.LeaseItem, *Error) {
	l.requesting.Lock()
	defer l.requesting.Unlock()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(l.client.ctx, cancel)()
	request := &cachev1.MGetOrLeaseRequest{Keys: toBytes(l.keys), Lease: l.token, LeaseTtl: durationpb.New(l.ttl), NoWait: noWait}
	r := result{err: closedError()}
	if l.client.ctx.Err() == nil {
		r = l.client.runCall(ctx, newCall(ctx, write, &cachev1.Call{Request: &cachev1.Call_MgetOrLease{MgetOrLease: request}}, time.Now()))
	}
	items := r.reply.GetMgetOrLease().GetItems()
	switch {
	case r.err == nil && len(items) != len(l.keys):
		return nil, wrongReply(write)
	case r.err != nil && r.err.Reason != cachev1.Reason_REASON_OUTCOME_UNKNOWN:
		l.keep(nil)
	}
	l.noteOutage(isOutage(r.err) || slices.ContainsFunc(items, func(item *cachev1.LeaseItem) bool {
		return item.Error != nil && isOutage(replyError(item.Error))
	}))
	return items, r.err
}

func (l *lease) noteOutage(found bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.inOutage = l.inOutage || found
}

// update sends fills and releases. It returns the keys that still held the lease, those that
// failed, and the first error.
func (l *lease) update(ctx context.Context, request *cachev1.UpdateLeasesRequest) (intact, failed [][]byte, failure *Error) {
	var keys [][]byte
	for _, entry := range request.Fill {
		keys = append(keys, entry.Key)
	}
	keys = append(keys, request.Release...)
	response, failure := l.send(ctx, request)
	defer func() { l.noteOutage(isOutage(failure)) }()
	if failure != nil {
		return nil, keys, failure
	}
	for _, f := range slices.Backward(response.Failures) {
		if f.Index < 0 || int(f.Index) >= len(keys) {
			return nil, keys, wrongReply(write)
		}
		failed, failure = append(failed, keys[f.Index]), replyError(f.Error)
	}
	isFailed, isLost := setOf(failed), setOf(response.Lost)
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, key := range keys {
		if !isFailed[string(key)] {
			delete(l.held, string(key))
			if !isLost[string(key)] {
				intact = append(intact, key)
			}
		}
	}
	return intact, failed, failure
}

func (l *lease) send(ctx context.Context, request *cachev1.UpdateLeasesRequest) (*cachev1.UpdateLeasesResponse, *Error) {
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), updateTimeout)
	defer cancel()
	request.Lease = l.token
	response, err := invoke(ctx, l.client, idempotentWrite, &cachev1.Call{Request: &cachev1.Call_UpdateLeases{UpdateLeases: request}}, (*cachev1.Reply).GetUpdateLeases)
	failure, _ := errors.AsType[*Error](err)
	return response, failure
}

// renewAndRelease runs until ended is closed. It ignores errors: the lease then expires.
func (l *lease) renewAndRelease(ctx context.Context, ended <-chan struct{}) {
	defer close(l.released)
	defer l.client.leases.Delete(l)
	renewal := time.NewTicker(l.ttl / 3)
	defer renewal.Stop()
	for granted := time.Now(); ; {
		select {
		case <-renewal.C:
			if !l.requesting.TryLock() {
				granted = time.Now()
				continue
			}
			l.requesting.Unlock()
			if keys := l.heldKeys(); len(keys) > 0 && time.Since(granted) < maxRenewal {
				_, _ = l.send(ctx, &cachev1.UpdateLeasesRequest{Renew: keys, LeaseTtl: durationpb.New(l.ttl)})
			}
		case <-ended:
			l.requesting.Lock()
			defer l.requesting.Unlock()
			if keys := l.heldKeys(); len(keys) > 0 {
				_, _ = l.send(ctx, &cachev1.UpdateLeasesRequest{Release: keys})
			}
			return
		}
	}
}

// end releases the keys that are left. It waits for that, unless an outage would make it slow.
func (l *lease) end() {
	l.stop()
	l.mu.Lock()
	waits := len(l.held) > 0 && !l.inOutage
	l.mu.Unlock()
	if waits {
		<-l.released
	}
}

// awaitReleases waits for the leases that closing the client has ended.
func (c *Client) awaitReleases() {
	timeUp, cancel := context.WithTimeout(context.Background(), closeTimeout)
	defer cancel()
	for l := range c.leases.Range {
		select {
		case <-l.(*lease).released:
		case <-timeUp.Done():
		}
	}
}
