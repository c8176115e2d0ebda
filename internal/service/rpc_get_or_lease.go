package service

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/lease"
)

// firstAttemptTime is how long a GetOrLease waits for a reply to lease.lua before it asks again
// with a new token. It doubles each time.
const firstAttemptTime = time.Second

var getOrLeaseRPC = steppedRPC[cachev1.GetOrLeaseRequest, cachev1.GetOrLeaseResponse]{
	name:     "GetOrLease",
	handler:  (*Service).GetOrLease,
	fromCall: (*cachev1.Call).GetGetOrLease,
	toReply: func(r *cachev1.Reply, v *cachev1.GetOrLeaseResponse) {
		r.Response = &cachev1.Reply_GetOrLease{GetOrLease: v}
	},
}

// GetOrLease implements CacheService. It starts with a plain read, which is all
// that a hit costs.
func (s *Service) GetOrLease(ctx context.Context, req *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	c := new(leaseCall)
	read := rpc[cachev1.GetOrLeaseRequest, cachev1.GetOrLeaseResponse]{name: "GetOrLease", build: c.buildRead, respond: firstReadResponse}
	response, err := read.unary(ctx, s, req)
	if err == nil && response == nil {
		response, err = c.awaitOne(ctx)
	}
	if err == nil {
		var read tally
		read.count(response.Found)
		s.Stats.addTally(s.Stats.of(s.callerOf(ctx)), &read)
		if span := recordingSpan(ctx); span != nil {
			read.describe(span)
		}
	}
	return response, err
}

func (c *leaseCall) buildRead(_ context.Context, r *request, req *cachev1.GetOrLeaseRequest) error {
	r.setCommand(access.Read|access.Write, getAnyType, routing.PrimaryRead, req.Key)
	if err := r.limits().checkKey(field{name: "key"}, req.Key); err != nil {
		return err
	}
	return c.open(r, []byte(rand.Text()), req.LeaseTtl)
}

// firstReadResponse returns neither a response nor an error if the key has no value.
func firstReadResponse(r *request, _ *cachev1.GetOrLeaseRequest) (*cachev1.GetOrLeaseResponse, error) {
	switch read := &r.Commands[0]; {
	case read.Err != nil && read.Err.Cause != routing.WrongType:
		return nil, read.Err
	case read.Reply.Kind == resp.String:
		return &cachev1.GetOrLeaseResponse{Found: true, Value: read.Reply.Bytes}, nil
	}
	return nil, nil
}

// awaitOne is what follows a miss.
func (c *leaseCall) awaitOne(ctx context.Context) (*cachev1.GetOrLeaseResponse, error) {
	if err := c.wait(ctx, c.pollWithNewTokens); err != nil {
		return nil, err
	}
	switch k := &c.Keys[0]; k.State {
	case lease.Found:
		return &cachev1.GetOrLeaseResponse{Found: true, Value: k.Value}, nil
	case lease.Leased:
		return &cachev1.GetOrLeaseResponse{Lease: c.args[0]}, nil
	case lease.Pending:
		pending := newStatusError(cachev1.Reason_REASON_FILL_PENDING, fmt.Sprintf(
			"time ran out after %.2f s of waiting for the value: another caller holds the key's lease and has not stored a value",
			time.Since(c.limit.start).Seconds()))
		pending.slot = fmt.Sprint(topology.SlotOf(k.Name))
		return nil, pending
	default:
		return nil, k.Err
	}
}

// pollWithNewTokens polls until it has an answer or time runs out. After a lost reply it takes a
// new token, which lease.lua lets take over from the lost ones.
func (c *leaseCall) pollWithNewTokens(ctx context.Context, keys []*lease.Key) {
	const maxLostTokens = 8
	for most, k := firstAttemptTime, keys[0]; ; most *= 2 {
		began := time.Now()
		c.poll(ctx, keys, most)
		switch {
		case k.State < lease.Failed || ctx.Err() != nil || !time.Now().Before(c.Deadline):
			return
		case k.State == lease.Doubtful && len(c.args) < 2+maxLostTokens:
			c.args = append(c.args, c.args[0])
			c.args[0] = []byte(rand.Text())
		case time.Since(began) < most: // It was not the attempt's time that ran out.
			return
		}
	}
}
