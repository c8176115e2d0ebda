package service

import (
	"cmp"
	"context"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

var releaseLeaseRPC = rpc[cachev1.ReleaseLeaseRequest, cachev1.ReleaseLeaseResponse]{
	name:     "ReleaseLease",
	build:    buildReleaseLease,
	respond:  releaseLeaseResponse,
	fromCall: (*cachev1.Call).GetReleaseLease,
	toReply: func(r *cachev1.Reply, v *cachev1.ReleaseLeaseResponse) {
		r.Response = &cachev1.Reply_ReleaseLease{ReleaseLease: v}
	},
}

// ReleaseLease implements CacheService.
func (s *Service) ReleaseLease(ctx context.Context, req *cachev1.ReleaseLeaseRequest) (*cachev1.ReleaseLeaseResponse, error) {
	return releaseLeaseRPC.unary(ctx, s, req)
}

// buildReleaseLease marks the write as idempotent: no two leases share a token,
// so a second run finds nothing to release.
func buildReleaseLease(_ context.Context, r *request, req *cachev1.ReleaseLeaseRequest) error {
	r.updatesLeases = true
	r.setCommand(access.Write, releaseLease, routing.IdempotentWrite, req.Key, req.Lease)
	if len(req.Lease) == 0 {
		return badRequest(field{name: "lease"}, "is empty: pass the lease that GetOrLease returned")
	}
	return cmp.Or(r.limits().checkKey(field{name: "key"}, req.Key), r.limits().checkValue(field{name: "lease"}, req.Lease))
}

func releaseLeaseResponse(r *request, req *cachev1.ReleaseLeaseRequest) (*cachev1.ReleaseLeaseResponse, error) {
	reply, err := r.commandReply()
	if err != nil {
		return nil, err
	}
	return &cachev1.ReleaseLeaseResponse{Released: r.service.countRelease(req.Key, reply)}, nil
}
