package service

import (
	"context"
	"fmt"
	"strconv"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

var incrementRPC = rpc[cachev1.IncrementRequest, cachev1.IncrementResponse]{
	name:     "Increment",
	build:    buildIncrement,
	respond:  incrementResponse,
	fromCall: (*cachev1.Call).GetIncrement,
	toReply: func(r *cachev1.Reply, v *cachev1.IncrementResponse) {
		r.Response = &cachev1.Reply_Increment{Increment: v}
	},
}

// Increment implements CacheService.
func (s *Service) Increment(ctx context.Context, req *cachev1.IncrementRequest) (*cachev1.IncrementResponse, error) {
	return incrementRPC.unary(ctx, s, req)
}

func buildIncrement(_ context.Context, r *request, req *cachev1.IncrementRequest) error {
	delta := int64(1)
	if req.Delta != nil {
		delta = *req.Delta
	}
	amount := r.number(delta)
	r.stored = len(req.Key) + len(amount)
	if req.IfPresent {
		r.setCommand(access.Write, incrementEx, routing.AtMostOnceWrite, req.Key, amount, wordNever, wordPresent)
		return r.limits().checkKey(field{name: "key"}, req.Key)
	}
	switch ms, err := r.timeToLive(field{name: "ttl"}, req.Ttl); {
	case err != nil:
		return err
	case ms > 0:
		r.setCommand(access.Write, incrementEx, routing.AtMostOnceWrite, req.Key, amount, strconv.AppendInt(nil, ms, 10))
	default:
		r.setCommand(access.Write, increment, routing.AtMostOnceWrite, req.Key, amount)
	}
	return r.limits().checkKey(field{name: "key"}, req.Key)
}

func incrementResponse(r *request, _ *cachev1.IncrementRequest) (*cachev1.IncrementResponse, error) {
	reply, err := r.commandReply()
	if err != nil {
		return nil, err
	}
	value := reply.Int
	if reply.Kind == resp.String { // From increment.lua.
		if value, err = strconv.ParseInt(reply.Text(), 10, 64); err != nil {
			return nil, fmt.Errorf("the node's counter is not an integer: %w", err)
		}
	}
	return &cachev1.IncrementResponse{Value: value, Missing: reply.Kind == resp.Null}, nil
}
