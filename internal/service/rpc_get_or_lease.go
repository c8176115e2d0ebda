package service

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/lease"
)

const defaultLeaseMilliseconds = 10_000

// A leaseCall is the state of one GetOrLease.
type leaseCall struct {
	lease.Waiter
	service *Service
	limit   timeLimit
	token   []byte
	ttl     int64 // of the lease, in milliseconds
}

var getOrLeaseRPC = steppedRPC[cachev1.GetOrLeaseRequest, cachev1.GetOrLeaseResponse]{
	name:     "GetOrLease",
	handler:  (*Service).GetOrLease,
	fromCall: (*cachev1.Call).GetGetOrLease,
	toReply: func(r *cachev1.Reply, v *cachev1.GetOrLeaseResponse) {
		r.Response = &cachev1.Reply_GetOrLease{GetOrLease: v}
	},
}

// GetOrLease implements CacheService. It starts with a plain read, which is all
// that a hit costs.
func (s *Service) GetOrLease(ctx context.Context, req *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	w, started := &leaseCall{service: s}, time.Now()
	read := rpc[cachev1.GetOrLeaseRequest, cachev1.GetOrLeaseResponse]{name: "GetOrLease", build: w.buildRead, respond: firstReadResponse}
	response, err := read.unary(ctx, s, req)
	if err == nil && response == nil {
		response, err = w.wait(ctx, started)
	}
	if err == nil {
		var l lookups
		l.count(response.Found)
		s.Stats.countLookups(l)
		if span := recordingSpan(ctx); span != nil {
			l.describe(span)
		}
	}
	return response, err
}

func (w *leaseCall) buildRead(_ context.Context, r *request, req *cachev1.GetOrLeaseRequest) (err error) {
	w.Key, w.limit, w.Deadline, w.ttl = req.Key, r.limit, r.Deadline, defaultLeaseMilliseconds
	if req.LeaseTtl != nil {
		if w.ttl, err = milliseconds(field{name: "lease_ttl"}, req.LeaseTtl); err != nil {
			return err
		}
	}
	r.setCommand(access.Read|access.Write, getAnyType, routing.PrimaryRead, req.Key)
	if err := r.limits().checkKey(field{name: "key"}, req.Key); err != nil {
		return err
	}
	return r.reserve(int64(len(req.Key))) // A wait queue copies the key.
}

// firstReadResponse returns neither a response nor an error if the key has no value.
func firstReadResponse(r *request, _ *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	switch read := &r.Commands[0]; {
	case read.Err != nil && read.Err.Cause != routing.WrongType:
		return nil, read.Err
	case read.Reply.Kind == resp.String:
		return &cachev1.GetOrLeaseResponse{Found: true, Value: read.Reply.Bytes}, nil
	}
	return nil, nil
}

// wait is what follows a miss.
func (w *leaseCall) wait(ctx context.Context, started time.Time) (*cachev1.GetOrLeaseResponse, error) {
	stats := &w.service.Stats
	w.token, w.Poll, w.Share = []byte(rand.Text()), w.tryLease, w.awaitRoom
	result, err := w.service.leases.Wait(ctx, &w.Waiter)
	if w.Waited {
		stats.Waited.Add(1)
	}
	switch {
	case errors.Is(err, lease.ErrPending):
		pending := newStatusError(cachev1.Reason_REASON_FILL_PENDING,
			fmt.Sprintf("time ran out after %.2f s of waiting for the value: %v", time.Since(started).Seconds(), err))
		pending.slot = fmt.Sprint(topology.SlotOf(w.Key))
		return nil, pending
	case errors.Is(err, lease.ErrDraining):
		return nil, errDraining
	case err != nil:
		return nil, err
	case result.Found:
		return &cachev1.GetOrLeaseResponse{Found: true, Value: result.Value}, nil
	}
	stats.Granted.Add(1)
	return &cachev1.GetOrLeaseResponse{Lease: w.token}, nil
}

// tryLease runs lease.lua. It is idempotent: a second run finds its own token.
func (w *leaseCall) tryLease(ctx context.Context, now time.Time) (resp.Value, error) {
	r := w.service.newRequest(ctx, w.limit)
	defer r.Release()
	r.setCommand(access.Write, takeLease, routing.IdempotentWrite, w.Key, w.token, r.number(w.ttl))
	r.run(ctx, now)
	reply, err := r.commandReply()
	if err != nil {
		return resp.Value{}, r.outcome(err)
	}
	return *reply, nil
}

// awaitRoom charges for a response with a value that another waiter has found. Each
// response is a copy of it, so the waiters take turns when there is no room for all.
func (w *leaseCall) awaitRoom(ctx context.Context, size int64) error {
	rpc := admission.From(ctx)
	if rpc == nil {
		return nil
	}
	err := rpc.AwaitRoom(size, w.Deadline)
	if err == nil {
		rpc.Keep(size)
	}
	return err
}
