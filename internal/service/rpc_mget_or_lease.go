package service

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/lease"
)

var mgetOrLeaseRPC = steppedRPC[cachev1.MGetOrLeaseRequest, cachev1.MGetOrLeaseResponse]{
	name:     "MGetOrLease",
	handler:  (*Service).MGetOrLease,
	fromCall: (*cachev1.Call).GetMgetOrLease,
	toReply: func(r *cachev1.Reply, v *cachev1.MGetOrLeaseResponse) {
		r.Response = &cachev1.Reply_MgetOrLease{MgetOrLease: v}
	},
}

var mgetOrLeaseMethod = Method(methodDescriptors.ByName("MGetOrLease").Index())

// MGetOrLease implements CacheService.
func (s *Service) MGetOrLease(ctx context.Context, req *cachev1.MGetOrLeaseRequest) (*cachev1.MGetOrLeaseResponse, error) {
	// This request is never run. It has the keys checked, and pays for the polls and the response.
	r := s.newRequest(ctx, s.timeLimit(ctx, time.Now(), 0))
	defer r.Release()
	c := &leaseCall{Waiter: lease.Waiter{Batch: true, NoWait: req.NoWait}}
	if err := r.authorize(c.buildBatch(r, req)); err != nil {
		return nil, err
	}
	r.sampleHotKeys()
	err := c.wait(ctx, func(ctx context.Context, keys []*lease.Key) {
		c.poll(ctx, keys, max(c.ttl/2, firstAttemptTime)) // A sick shard must not use up the other keys' leases.
	})
	if err != nil {
		return nil, err
	}
	response := &cachev1.MGetOrLeaseResponse{Items: make([]*cachev1.LeaseItem, len(c.Keys))}
	for i := range c.Keys {
		response.Items[i] = r.leaseItem(&c.Keys[i])
	}
	r.reportResult(ctx, mgetOrLeaseMethod, traceHeaders{rpc: ctx})
	return response, nil
}

func (c *leaseCall) buildBatch(r *request, req *cachev1.MGetOrLeaseRequest) error {
	r.needs = access.Read | access.Write
	r.reportByKey(len(req.Keys))
	if err := cmp.Or(checkToken(req.Lease), r.eachKey(r.needs, takeLease, routing.AtMostOnceWrite, req.Keys)); err != nil {
		return err
	}
	return c.open(r, req.Lease, req.LeaseTtl)
}

func checkToken(token []byte) error {
	if len(token) < 16 || len(token) > 64 {
		return badRequest(field{name: "lease"}, fmt.Sprintf("has %d bytes: pass a token of 16 to 64 random bytes", len(token)))
	}
	return nil
}

var leaseStateOf = [...]cachev1.LeaseState{
	lease.Found: cachev1.LeaseState_LEASE_STATE_FOUND, lease.Leased: cachev1.LeaseState_LEASE_STATE_LEASED,
	lease.Pending: cachev1.LeaseState_LEASE_STATE_PENDING, lease.Abandoned: cachev1.LeaseState_LEASE_STATE_ABANDONED,
}

func (r *request) leaseItem(k *lease.Key) *cachev1.LeaseItem {
	if routed, ok := errors.AsType[*routing.Error](k.Err); ok {
		return &cachev1.LeaseItem{Error: r.errorItem(routed)}
	} else if k.Err != nil {
		return &cachev1.LeaseItem{Error: classify(k.Err).proto()}
	}
	if k.State != lease.Pending {
		r.tally.count(k.State == lease.Found)
	}
	return &cachev1.LeaseItem{State: leaseStateOf[k.State], Value: k.Value}
}
