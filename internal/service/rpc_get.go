package service

import (
	"context"
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

var getRPC = rpc[cachev1.GetRequest, cachev1.GetResponse]{
	name:     "Get",
	build:    buildGet,
	respond:  getResponse,
	fromCall: (*cachev1.Call).GetGet,
	toReply:  func(r *cachev1.Reply, v *cachev1.GetResponse) { r.Response = &cachev1.Reply_Get{Get: v} },
}

// Get implements CacheService.
func (s *Service) Get(ctx context.Context, req *cachev1.GetRequest) (*cachev1.GetResponse, error) {
	return getRPC.unary(ctx, s, req)
}

func buildGet(_ context.Context, r *request, req *cachev1.GetRequest) error {
	spec, kind, err := r.service.readCommand(req.Consistency)
	if err != nil {
		return err
	}
	if req.WithTtl {
		spec = getWithTTL
	}
	r.setCommand(access.Read, spec, kind, req.Key)
	return r.limits().checkKey(field{name: "key"}, req.Key)
}

// readCommand returns the command that reads a key at a consistency.
func (s *Service) readCommand(consistency cachev1.Consistency) (*routing.CommandSpec, routing.Kind, error) {
	switch consistency {
	case cachev1.Consistency_CONSISTENCY_UNSPECIFIED, cachev1.Consistency_CONSISTENCY_STRONG:
		return get, routing.PrimaryRead, nil
	case cachev1.Consistency_CONSISTENCY_EVENTUAL:
		if s.config.Router.KeepsNear() {
			return getWithTTL, routing.EventualRead, nil
		}
		return get, routing.EventualRead, nil
	}
	return nil, 0, badRequest(field{name: "consistency"}, fmt.Sprintf("%d is not a known value", consistency))
}

func getResponse(r *request, req *cachev1.GetRequest) (*cachev1.GetResponse, error) {
	response := new(cachev1.GetResponse)
	return response, r.fillGetResponse(req, response)
}

func (r *request) fillGetResponse(req *cachev1.GetRequest, response *cachev1.GetResponse) error {
	reply, err := r.commandReply()
	if err != nil {
		return err
	}
	response.Found, response.Value = reply.Kind != resp.Null, reply.Bytes
	if req.WithTtl && response.Found {
		response.Ttl = ttlOf(reply)
	}
	r.tally.count(response.Found)
	return nil
}

// ttlOf returns the time to live in a hit of getWithTTL, or nil if the key does not expire.
func ttlOf(reply *resp.Value) *durationpb.Duration {
	ms := reply.Int
	if ms < 0 {
		return nil
	}
	return &durationpb.Duration{Seconds: ms / 1000, Nanos: int32(ms%1000) * 1e6}
}
