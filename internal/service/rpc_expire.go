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
	expiry := wordNever
	if _, ok := req.Expiry.(*cachev1.ExpireRequest_Ttl); ok {
		ms, err := milliseconds(field{name: "ttl"}, req.GetTtl())
		if err != nil {
			return err
		}
		expiry = r.number(ms)
	} else if !req.GetPersist() {
		return badRequest(field{name: "expiry"}, "set either ttl or persist")
	}
	r.setCommand(access.Write, expire, writeKind(req.Idempotent), req.Key, expiry)
	return r.limits().checkKey(field{name: "key"}, req.Key)
}

func expireResponse(r *request, _ *cachev1.ExpireRequest) (*cachev1.ExpireResponse, error) {
	reply, err := r.commandReply()
	if err != nil {
		return nil, err
	}
	return &cachev1.ExpireResponse{Found: reply.Int == 1}, nil
}
