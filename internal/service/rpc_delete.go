package service

import (
	"context"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
)

var deleteRPC = rpc[cachev1.DeleteRequest, cachev1.DeleteResponse]{
	name:     "Delete",
	build:    buildDelete,
	respond:  deleteResponse,
	fromCall: (*cachev1.Call).GetDelete,
	toReply:  func(r *cachev1.Reply, v *cachev1.DeleteResponse) { r.Response = &cachev1.Reply_Delete{Delete: v} },
}

// Delete implements CacheService.
func (s *Service) Delete(ctx context.Context, req *cachev1.DeleteRequest) (*cachev1.DeleteResponse, error) {
	return deleteRPC.unary(ctx, s, req)
}

func buildDelete(_ context.Context, r *request, req *cachev1.DeleteRequest) error {
	if req.AllowPartial {
		r.reportByKey(len(req.Keys))
	}
	return r.eachKey(access.Write, remove, writeKind(req.Idempotent), req.Keys)
}

func deleteResponse(r *request, req *cachev1.DeleteRequest) (*cachev1.DeleteResponse, error) {
	if !req.AllowPartial {
		if err := r.wholeFailure(); err != nil {
			return nil, err
		}
	}
	response := new(cachev1.DeleteResponse)
	for i := range r.Commands {
		response.Deleted += int32(r.Commands[i].Reply.Int)
		response.Failures = r.appendFailure(response.Failures, i, r.Commands[i].Err)
	}
	return response, nil
}
