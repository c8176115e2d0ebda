package service

import (
	"context"
	"errors"
	"strconv"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/lease"
)

const (
	defaultLeaseMilliseconds = 10_000
	// longestLibraryLease is in milliseconds. max-ttl leaves it alone, or a lease could end before its renewal.
	longestLibraryLease = 60_000
	// waitingKeyBytes is about the memory of a key in a wait queue, beside the copy of its name.
	waitingKeyBytes = 640
	// lastPollTime is how long a poll may go on after its caller has left, and how long the
	// leases that it got then take to release.
	lastPollTime = 250 * time.Millisecond
)

// A leaseCall is the state of one GetOrLease or MGetOrLease.
type leaseCall struct {
	lease.Waiter
	service *Service
	limit   timeLimit
	// args are those of lease.lua after the key: the token, the lease's TTL, and lost tokens.
	args [][]byte
	ttl  time.Duration
	// room is what the response may still hold.
	room int64
}

// leaseMilliseconds checks a lease_ttl, which may be absent.
func (r *request) leaseMilliseconds(ttl *durationpb.Duration) (ms int64, err error) {
	ms = defaultLeaseMilliseconds
	if ttl != nil {
		ms, err = milliseconds(field{name: "lease_ttl"}, ttl)
	}
	if most := r.maxTTL(); most != 0 {
		ms = min(ms, max(most, longestLibraryLease))
	}
	return ms, err
}

// open prepares the wait for the keys of r's commands, and charges for it.
func (c *leaseCall) open(r *request, token []byte, ttl *durationpb.Duration) error {
	ms, err := r.leaseMilliseconds(ttl)
	if err != nil {
		return err
	}
	size := 0
	for i := range r.Commands {
		size += waitingKeyBytes + len(r.Commands[i].Args[0])
	}
	if err := r.reserve(int64(size)); err != nil {
		return err
	}
	c.service, c.limit, c.Deadline, c.room = r.service, r.limit, r.Deadline, r.Account.Limit
	c.args, c.ttl = [][]byte{token, strconv.AppendInt(nil, ms, 10)}, time.Duration(min(ms, time.Hour.Milliseconds()))*time.Millisecond
	c.Keys = make([]lease.Key, len(r.Commands))
	for i := range c.Keys {
		c.Keys[i].Name = r.Commands[i].Args[0]
	}
	return nil
}

// wait runs the Waiter. If the caller leaves, it releases the leases that it may have got.
func (c *leaseCall) wait(ctx context.Context, poll func(context.Context, []*lease.Key)) error {
	caller := c.service.callerOf(ctx)
	if err := c.spend(caller); err != nil {
		return err
	}
	// A poll outlasts its caller a little, or its leases could be set after their release.
	polling, stopPolling := context.WithCancel(context.WithoutCancel(ctx))
	defer stopPolling()
	defer context.AfterFunc(ctx, func() { time.AfterFunc(lastPollTime, stopPolling) })()
	c.Draining = c.service.drainingOf(ctx)
	c.Poll = func(keys []*lease.Key) { poll(polling, keys) }
	c.Share = func(size int64) error { return c.awaitRoom(ctx, size) }

	stats, err := &c.service.Stats, c.service.leases.Wait(ctx, &c.Waiter)
	if c.Waited {
		stats.Waited.Add(1)
	}
	var held []*lease.Key
	for i := range c.Keys {
		switch k := &c.Keys[i]; k.State {
		case lease.Leased:
			stats.Granted.Add(1)
			held = append(held, k)
		case lease.Doubtful:
			held = append(held, k)
		}
	}
	if caller != nil {
		caller.NoteGrants(len(held))
	}
	switch {
	case ctx.Err() != nil:
		c.release(context.WithoutCancel(ctx), held)
		return ctx.Err()
	case errors.Is(err, lease.ErrDraining):
		return errDraining
	}
	return err
}

// spend counts the leases that the call may get against the rate of its caller, who may be nil.
func (c *leaseCall) spend(caller *access.Caller) error {
	if caller == nil {
		return nil
	}
	bytes := 0
	for i := range c.Keys {
		bytes += len(c.Keys[i].Name) + len(leaseField) + len(c.args[0])
	}
	return caller.SpendOnLeases(bytes)
}

// newRequest returns a request with a command for each key, whose memory open has charged.
func (c *leaseCall) newRequest(ctx context.Context, limit timeLimit, keys []*lease.Key, spec *routing.CommandSpec, kind routing.Kind) *request {
	r := c.service.newRequest(ctx, limit)
	r.makeRoom(len(keys))
	args := make([][]byte, 0, len(keys)*(1+len(c.args)))
	for _, k := range keys {
		start := len(args)
		args = append(append(args, k.Name), c.args...)
		r.Commands = append(r.Commands, spec.Command(kind, args[start:]))
	}
	return r
}

// poll runs lease.lua on each key, for at most that long. A token is not sent again after a lost
// reply: the first copy could arrive after a write has voided the lease, and bring it back.
func (c *leaseCall) poll(ctx context.Context, keys []*lease.Key, most time.Duration) {
	now := time.Now()
	r := c.newRequest(ctx, c.limit, keys, takeLease, routing.AtMostOnceWrite)
	defer r.Release()
	r.Deadline, r.Account.Limit = now.Add(min(most, c.Deadline.Sub(now))), min(r.Account.Limit, c.room)
	if c.Batch {
		r.SkipAfter = min(most, c.limit.timeout)
	}
	r.run(ctx, now)
	for i, k := range keys {
		switch command := &r.Commands[i]; {
		case command.Err != nil && command.Err.MaybeRan:
			k.State, k.Err = lease.Doubtful, command.Err
		case command.Err != nil:
			k.State, k.Err = lease.Failed, nameMemoryLimit(command.Err, r.memoryLimited)
		case command.Reply.Kind == resp.String:
			k.State, k.Value = lease.Found, command.Reply.Bytes
			c.room -= int64(len(k.Value))
		case command.Reply.Int > 0:
			k.State, k.Holder = lease.Leased, command.Reply.Int
		default:
			k.State, k.Holder = lease.Pending, -command.Reply.Int
		}
	}
}

// release gives up leases. If that fails, they expire.
func (c *leaseCall) release(ctx context.Context, keys []*lease.Key) {
	now := time.Now()
	r := c.newRequest(ctx, timeLimit{now, lastPollTime}, keys, releaseLease, routing.IdempotentWrite)
	defer r.Release()
	r.run(ctx, now)
	for i, k := range keys {
		c.service.countRelease(k.Name, &r.Commands[i].Reply)
	}
}

// awaitRoom charges for a response with a value that another waiter has found. Each
// response is a copy of it, so the waiters take turns when there is no room for all.
func (c *leaseCall) awaitRoom(ctx context.Context, size int64) error {
	if size > c.room {
		return checkSize(field{name: "the response's next value"}, int(size), int(c.room), "what is left of --max-response-size")
	}
	c.room -= size
	rpc := admission.From(ctx)
	if rpc == nil {
		return nil
	}
	err := rpc.AwaitRoom(size, c.Deadline)
	if err == nil {
		rpc.Keep(size)
	}
	return err
}

// countFill takes the reply of a fill, and reports whether the lease was still held.
func (s *Service) countFill(key []byte, reply *resp.Value) bool {
	if reply.Kind == resp.Null {
		s.Stats.Voided.Add(1)
		return false
	}
	s.Stats.Filled.Add(1)
	s.leases.Nudge(key)
	return true
}

// countRelease is countFill for a release.
func (s *Service) countRelease(key []byte, reply *resp.Value) bool {
	if reply.Int == 1 {
		s.Stats.Released.Add(1)
		s.leases.Nudge(key)
	}
	return reply.Int == 1
}
