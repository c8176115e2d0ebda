package service

import (
	"cmp"
	"context"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/service/access"
)

var setRPC = rpc[cachev1.SetRequest, cachev1.SetResponse]{
	name:     "Set",
	build:    buildSet,
	respond:  setResponse,
	fromCall: (*cachev1.Call).GetSet,
	toReply:  func(r *cachev1.Reply, v *cachev1.SetResponse) { r.Response = &cachev1.Reply_Set{Set: v} },
}

// Set implements CacheService.
func (s *Service) Set(ctx context.Context, req *cachev1.SetRequest) (*cachev1.SetResponse, error) {
	return setRPC.unary(ctx, s, req)
}

func buildSet(_ context.Context, r *request, req *cachev1.SetRequest) error {
	limits := r.limits()
	condition, operand, err := conditionOf(req, limits)
	err = cmp.Or(limits.checkKey(field{name: "key"}, req.Key), r.store(field{name: "value"}, req.Key, req.Value), err)
	if err != nil {
		return err
	}
	r.updatesLeases = req.GetIfLease() != nil
	kind := writeKind(req.Idempotent)
	if req.GetKeepTtl() {
		r.setCommand(access.Write, setIf, kind, req.Key, req.Value, wordKeep, or(condition, wordAlways), operand, r.expiryWord(r.maxTTL()))
		return nil
	}
	ms, err := r.timeToLive(field{name: "ttl"}, req.GetTtl())
	switch {
	case err != nil:
		return err
	case condition != nil:
		r.setCommand(access.Write, setIf, kind, req.Key, req.Value, r.expiryWord(ms), condition, operand)
	case ms > 0:
		r.setCommand(access.Write, set, kind, req.Key, req.Value, wordPX, r.number(ms))
	default:
		r.setCommand(access.Write, set, kind, req.Key, req.Value)
	}
	return nil
}

func or(word, otherwise []byte) []byte {
	if word == nil {
		return otherwise
	}
	return word
}

// conditionOf returns a Set's condition as set.lua takes it, or nil.
func conditionOf(req *cachev1.SetRequest, limits *Limits) (condition, operand []byte, err error) {
	switch c := req.Condition.(type) {
	case *cachev1.SetRequest_IfEquals:
		return wordEquals, c.IfEquals, limits.checkValue(field{name: "if_equals"}, c.IfEquals)
	case *cachev1.SetRequest_IfLease:
		if len(c.IfLease) == 0 {
			return nil, nil, badRequest(field{name: "if_lease"}, "is empty: pass the lease that GetOrLease gave")
		}
		return wordLease, c.IfLease, limits.checkValue(field{name: "if_lease"}, c.IfLease)
	}
	switch {
	case req.GetIfAbsent():
		condition = wordAbsent
	case req.GetIfPresent():
		condition = wordPresent
	}
	return condition, nil, nil
}

func setResponse(r *request, req *cachev1.SetRequest) (*cachev1.SetResponse, error) {
	reply, err := r.commandReply()
	if err != nil {
		return nil, err
	}
	if req.GetIfLease() != nil {
		r.service.countFill(req.Key, reply)
	}
	return &cachev1.SetResponse{Applied: reply.Kind != resp.Null}, nil
}
