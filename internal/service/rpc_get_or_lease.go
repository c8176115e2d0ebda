package service

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

const (
	defaultLeaseMilliseconds = 10_000
	// slowPollThreshold is how long a poll may take before the cluster, and not the
	// holder, is what its callers wait for.
	slowPollThreshold = 250 * time.Millisecond
)

var polls = backoff.Policy{First: 2 * time.Millisecond, Max: 30 * time.Millisecond}

// A leaseWaiter is one caller's wait for a key's value or its lease.
type leaseWaiter struct {
	service  *Service
	key      []byte
	token    []byte
	ttl      int64
	started  time.Time
	deadline time.Time
	timeUp   <-chan time.Time
	// waited is set once the key is known to be another's to fill.
	waited bool
}

// GetOrLease implements CacheService.
func (s *Service) GetOrLease(ctx context.Context, req *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	c := &leaseWaiter{service: s, key: req.Key, started: time.Now()}
	read := rpc[cachev1.GetOrLeaseRequest, cachev1.GetOrLeaseResponse]{build: c.buildRead, respond: c.readResponse}
	response, err := read.unary(ctx, s, req)
	if err == nil && response == nil {
		c.token = []byte(rand.Text())
		response, err = c.queue(ctx)
	}
	if c.waited {
		s.Stats.Waited.Add(1)
	}
	if err == nil {
		var l lookups
		l.count(response.Found)
		s.Stats.countLookups(l)
	}
	return response, err
}

// buildRead plans a plain read, which is all that a hit costs.
func (c *leaseWaiter) buildRead(_ context.Context, r *request, req *cachev1.GetOrLeaseRequest) (err error) {
	c.deadline, c.ttl = r.Deadline, defaultLeaseMilliseconds
	if req.LeaseTtl != nil {
		if c.ttl, err = milliseconds(field{name: "lease_ttl"}, req.LeaseTtl); err != nil {
			return err
		}
	}
	r.single(access.Read|access.Write, getAnyType, routing.PrimaryRead, req.Key)
	return r.limits().checkKey(field{name: "key"}, req.Key)
}

// readResponse returns neither a response nor an error if the key has no value.
func (c *leaseWaiter) readResponse(r *request, _ *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	switch read := &r.Commands[0]; {
	case read.Err != nil && read.Err.Cause != routing.WrongType:
		return nil, read.Err
	case read.Reply.Kind == resp.String:
		return &cachev1.GetOrLeaseResponse{Found: true, Value: read.Reply.Bytes}, nil
	}
	return nil, nil
}

// queue waits in the key's waitQueue, for its value or for the turn to poll.
func (c *leaseWaiter) queue(ctx context.Context) (*cachev1.GetOrLeaseResponse, error) {
	l := c.service.waitQueues.join(c.key)
	defer c.service.waitQueues.leave(l)
	c.timeUp = time.After(time.Until(c.deadline))
	joined, news := l.watch()
	check := time.NewTicker(slowPollThreshold)
	defer check.Stop()
	halfTime := time.After(time.Until(c.deadline) / 2)
	for {
		select {
		case l.turn <- struct{}{}:
			defer func() { <-l.turn }()
			return c.poll(ctx, l)
		case <-news.found:
			// An earlier poll may have read a value that was since deleted.
			if news.poll > joined {
				c.waited = true
				return &cachev1.GetOrLeaseResponse{Found: true, Value: news.value}, nil
			}
			_, news = l.watch()
		case <-check.C:
			if l.stalled() { // On its own, the caller learns what is wrong.
				return c.poll(ctx, newWaitQueue(""))
			}
		case <-halfTime:
			if !l.everHeld() { // Else it would blame a holder that nobody has seen.
				return c.poll(ctx, newWaitQueue(""))
			}
		case <-c.service.draining:
			return nil, errDraining
		case <-c.timeUp:
			if !l.everHeld() {
				return c.poll(ctx, newWaitQueue(""))
			}
			return nil, c.pending()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// poll asks the cluster, for the whole waitQueue, until the key has a value or the
// lease is this caller's.
func (c *leaseWaiter) poll(ctx context.Context, l *waitQueue) (*cachev1.GetOrLeaseResponse, error) {
	for attempt := 1; ; attempt++ {
		start := time.Now()
		number := l.beginPoll(start)
		reply, err := c.tryLease(ctx, start)
		l.endPoll(number, reply)
		switch {
		case err != nil && !time.Now().Before(c.deadline) && time.Since(start) < slowPollThreshold && l.everHeld():
			return nil, c.pending()
		case err != nil:
			return nil, err
		case reply.Kind == resp.String:
			return &cachev1.GetOrLeaseResponse{Found: true, Value: reply.Bytes}, nil
		case reply.Int == 1:
			c.service.Stats.Granted.Add(1)
			return &cachev1.GetOrLeaseResponse{Lease: c.token}, nil
		}
		c.waited = true
		select {
		case <-time.After(polls.Delay(attempt)):
		case <-l.nudge:
		case <-c.service.draining:
			return nil, errDraining
		case <-c.timeUp:
			return nil, c.pending()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

// tryLease may be sent again: a lease that it took already bears its token.
func (c *leaseWaiter) tryLease(ctx context.Context, now time.Time) (resp.Value, error) {
	r := c.service.newRequest(ctx, c.deadline)
	defer r.release()
	r.single(access.Write, takeLease, routing.IdempotentWrite, c.key, c.token, r.number(c.ttl))
	r.run(ctx, now)
	reply, err := r.only()
	if err != nil {
		return resp.Value{}, err
	}
	return *reply, nil
}

func (c *leaseWaiter) pending() error {
	c.waited = true
	f := newStatusError(cachev1.Reason_REASON_FILL_PENDING, fmt.Sprintf(
		"time ran out after %.2f s of waiting for a fill: another caller holds the key's lease", time.Since(c.started).Seconds()))
	f.slot = fmt.Sprint(topology.SlotOf(c.key))
	return f
}

// filled records the end of a Set with a lease.
func (s *Service) filled(key []byte, applied bool) {
	if !applied {
		s.Stats.Voided.Add(1)
		return
	}
	s.Stats.Filled.Add(1)
	s.waitQueues.nudge(key)
}
