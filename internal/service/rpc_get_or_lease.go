package service

import (
	"context"
	"crypto/rand"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

const defaultLeaseMilliseconds = 10_000

// GetOrLease implements CacheService. It starts with a plain read, which is all
// that a hit costs. lease_wait.go has what follows a miss.
func (s *Service) GetOrLease(ctx context.Context, req *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	w := &leaseWaiter{service: s, key: req.Key, started: time.Now()}
	read := rpc[cachev1.GetOrLeaseRequest, cachev1.GetOrLeaseResponse]{build: w.buildRead, respond: firstReadResponse}
	response, err := read.unary(ctx, s, req)
	if err == nil && response == nil {
		w.token = []byte(rand.Text())
		response, err = w.wait(ctx)
	}
	if w.waited {
		s.Stats.Waited.Add(1)
	}
	if err == nil {
		var l lookups
		l.count(response.Found)
		s.Stats.countLookups(l)
	}
	return response, err
}

func (w *leaseWaiter) buildRead(_ context.Context, r *request, req *cachev1.GetOrLeaseRequest) (err error) {
	w.deadline, w.ttl = r.Deadline, defaultLeaseMilliseconds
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
