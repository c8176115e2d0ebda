package service

import (
	"cmp"
	"context"
	"strconv"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

var updateLeasesRPC = rpc[cachev1.UpdateLeasesRequest, cachev1.UpdateLeasesResponse]{
	name:     "UpdateLeases",
	build:    buildUpdateLeases,
	respond:  updateLeasesResponse,
	fromCall: (*cachev1.Call).GetUpdateLeases,
	toReply: func(r *cachev1.Reply, v *cachev1.UpdateLeasesResponse) {
		r.Response = &cachev1.Reply_UpdateLeases{UpdateLeases: v}
	},
}

// UpdateLeases implements CacheService.
func (s *Service) UpdateLeases(ctx context.Context, req *cachev1.UpdateLeasesRequest) (*cachev1.UpdateLeasesResponse, error) {
	return updateLeasesRPC.unary(ctx, s, req)
}

// buildUpdateLeases marks the writes as idempotent: a second run finds the lease ended, or renews it again.
func buildUpdateLeases(_ context.Context, r *request, req *cachev1.UpdateLeasesRequest) error {
	n, limits := len(req.Fill)+len(req.Release)+len(req.Renew), r.limits()
	ms, badTTL := r.leaseMilliseconds(req.LeaseTtl)
	if err := cmp.Or(r.batch(access.Write, "fill, release and renew", n), checkToken(req.Lease), badTTL); err != nil {
		return err
	}
	r.updatesLeases = true
	r.reportByKey(n)
	add := func(key field, spec *routing.CommandSpec, args ...[]byte) error {
		r.Commands = append(r.Commands, spec.Command(routing.IdempotentWrite, args))
		return limits.checkKey(key, args[0])
	}
	for i, entry := range req.Fill {
		expiry := wordNever
		ms, badTTL := r.timeToLive(field{"fill", i, "ttl"}, entry.Ttl)
		if ms > 0 {
			expiry = strconv.AppendInt(nil, ms, 10)
		}
		if err := cmp.Or(
			add(field{"fill", i, "key"}, setIf, entry.Key, entry.Value, expiry, wordLease, req.Lease),
			r.store(field{"fill", i, "value"}, entry.Key, entry.Value),
			badTTL,
		); err != nil {
			return err
		}
	}
	for i, key := range req.Release {
		if err := add(field{list: "release", index: i}, releaseLease, key, req.Lease); err != nil {
			return err
		}
	}
	ttl := r.number(ms)
	for i, key := range req.Renew {
		if err := add(field{list: "renew", index: i}, renewLease, key, req.Lease, ttl); err != nil {
			return err
		}
	}
	return nil
}

func updateLeasesResponse(r *request, _ *cachev1.UpdateLeasesRequest) (*cachev1.UpdateLeasesResponse, error) {
	response := new(cachev1.UpdateLeasesResponse)
	for i := range r.Commands {
		c := &r.Commands[i]
		key, held := c.Args[0], true
		switch {
		case c.Err != nil:
			response.Failures = r.appendFailure(response.Failures, i, c.Err)
		case c.Spec == setIf:
			held = r.service.countFill(key, &c.Reply)
		case c.Spec == releaseLease:
			held = r.service.countRelease(key, &c.Reply)
		default:
			held = c.Reply.Int == 1
		}
		if !held {
			response.Lost = append(response.Lost, key)
		}
	}
	return response, nil
}
