package service

import (
	"context"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/service/access"
)

var mgetRPC = rpc[cachev1.MGetRequest, cachev1.MGetResponse]{
	name:     "MGet",
	build:    buildMGet,
	respond:  mgetResponse,
	fromCall: (*cachev1.Call).GetMget,
	toReply:  func(r *cachev1.Reply, v *cachev1.MGetResponse) { r.Response = &cachev1.Reply_Mget{Mget: v} },
}

// The memory of an item's TTL, and the most that it adds to a response.
const ttlBytes, ttlFraming = 64, 20

// MGet implements CacheService.
func (s *Service) MGet(ctx context.Context, req *cachev1.MGetRequest) (*cachev1.MGetResponse, error) {
	return mgetRPC.unary(ctx, s, req)
}

func buildMGet(_ context.Context, r *request, req *cachev1.MGetRequest) error {
	spec, kind, err := r.service.readCommand(req.Consistency)
	if err != nil {
		return err
	}
	if req.WithTtl {
		spec = getWithTTL
	}
	r.FailFast = !req.AllowPartial
	if req.AllowPartial {
		r.reportByKey(len(req.Keys))
	}
	if err := r.eachKey(access.Read, spec, kind, req.Keys); err != nil || !req.WithTtl {
		return err
	}
	r.Account.Limit -= int64(len(req.Keys)) * ttlFraming
	return r.reserve(int64(len(req.Keys)) * ttlBytes)
}

func mgetResponse(r *request, req *cachev1.MGetRequest) (*cachev1.MGetResponse, error) {
	response := newMGetResponse(len(r.Commands))
	var read lookups
	for i, item := range response.Items {
		switch c := &r.Commands[i]; {
		case c.Err != nil && !req.AllowPartial:
			return nil, c.Err
		case c.Err != nil:
			item.Error = r.errorItem(c.Err)
		case c.Reply.Kind == resp.Null:
			read.misses++
		default:
			item.Found, item.Value = true, c.Reply.Bytes
			if req.WithTtl {
				item.Ttl = ttlOf(&c.Reply)
			}
			read.hits++
		}
	}
	r.tally.lookups = read
	return response, nil
}

// mgetResponses reuses responses, whose items take more memory than small values do.
var mgetResponses sync.Pool

// newMGetResponse returns a response of n empty items.
func newMGetResponse(n int) *cachev1.MGetResponse {
	if response, ok := mgetResponses.Get().(*cachev1.MGetResponse); ok && cap(response.Items) >= n {
		response.Items = response.Items[:n]
		return response
	}
	items := make([]cachev1.Item, n)
	response := &cachev1.MGetResponse{Items: make([]*cachev1.Item, n)}
	for i := range items {
		response.Items[i] = &items[i]
	}
	return response
}

// recycleMGetResponse makes a response available for reuse, once it has been encoded.
func recycleMGetResponse(response *cachev1.MGetResponse) {
	if cap(response.Items) > maxReused {
		return
	}
	for _, item := range response.Items {
		*item = cachev1.Item{}
	}
	mgetResponses.Put(response)
}
