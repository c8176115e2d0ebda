package service

import (
	"cmp"
	"context"
	"strconv"
	"unsafe"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
)

var msetRPC = rpc[cachev1.MSetRequest, cachev1.MSetResponse]{
	name:     "MSet",
	build:    buildMSet,
	respond:  msetResponse,
	fromCall: (*cachev1.Call).GetMset,
	toReply:  func(r *cachev1.Reply, v *cachev1.MSetResponse) { r.Response = &cachev1.Reply_Mset{Mset: v} },
}

// MSet implements CacheService.
func (s *Service) MSet(ctx context.Context, req *cachev1.MSetRequest) (*cachev1.MSetResponse, error) {
	return msetRPC.unary(ctx, s, req)
}

// buildMSet sends only the last entry of each key: redirects and retries can
// reorder commands.
func buildMSet(_ context.Context, r *request, req *cachev1.MSetRequest) error {
	n, limits := len(req.Entries), r.limits()
	if err := r.batch(access.Write, "entries", n); err != nil {
		return err
	}
	if req.AllowPartial {
		r.reportByKey(n)
	}
	r.commandOf = make([]int, n)
	byKey := make(map[string]int, n)
	args := make([][]byte, 0, 4*n)
	var digits []byte
	for i, entry := range req.Entries {
		ms, badTTL := r.timeToLive(field{"entries", i, "ttl"}, entry.Ttl)
		if err := cmp.Or(
			limits.checkKey(field{"entries", i, "key"}, entry.Key),
			r.store(field{"entries", i, "value"}, entry.Key, entry.Value),
			badTTL,
		); err != nil {
			return err
		}
		start := len(args)
		args = append(args, entry.Key, entry.Value)
		if ms > 0 {
			used := len(digits)
			digits = strconv.AppendInt(digits, ms, 10)
			args = append(args, wordPX, digits[used:])
		}

		key := unsafe.String(unsafe.SliceData(entry.Key), len(entry.Key))
		index, seen := byKey[key]
		if !seen {
			index = len(r.Commands)
			byKey[key], r.Commands = index, r.Commands[:index+1]
		}
		r.commandOf[i], r.Commands[index] = index, set.Command(writeKind(req.Idempotent), args[start:])
	}
	return nil
}

func msetResponse(r *request, req *cachev1.MSetRequest) (*cachev1.MSetResponse, error) {
	if !req.AllowPartial {
		return new(cachev1.MSetResponse), r.wholeFailure()
	}
	response := new(cachev1.MSetResponse)
	for i, index := range r.commandOf {
		response.Failures = r.appendFailure(response.Failures, i, r.Commands[index].Err)
	}
	return response, nil
}
