package service

import (
	"context"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
)

var expireRPC = rpc[cachev1.ExpireRequest, cachev1.ExpireResponse]{
	name:     "Expire",
	build:    buildExpire,
	respond:  expireResponse,
	fromCall: (*cachev1.Call).GetExpire,
	toReply:  func(r *cachev1.Reply, v *cachev1.ExpireResponse) { r.Response = &cachev1.Reply_Expire{Expire: v} },
}

// Expire implements CacheService.
func (s *Service) Expire(ctx context.Context, req *cachev1.ExpireRequest) (*cachev1.ExpireResponse, error) {
	return expireRPC.unary(ctx, s, req)
}

func buildExpire(_ context.Context, r *request, req *cachev1.ExpireRequest) error {
	if req.GetTtl() == nil && !req.GetPersist() {
		return badRequest(field{name: "expiry"}, "set either ttl or persist")
	}
	ms, err := r.timeToLive(field{name: "ttl"}, req.GetTtl())
	if err != nil {
		return err
	}
	r.setCommand(access.Write, expire, writeKind(req.Idempotent), req.Key, r.expiryWord(ms))
	return r.limits().checkKey(field{name: "key"}, req.Key)
}

func expireResponse(r *request, _ *cachev1.ExpireRequest) (*cachev1.ExpireResponse, error) {
	reply, err := r.commandReply()
	if err != nil {
		return nil, err
	}
	return &cachev1.ExpireResponse{Found: reply.Int == 1}, nil
}
