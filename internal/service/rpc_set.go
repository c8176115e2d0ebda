package service

import (
	"cmp"
	"fmt"
	"strconv"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

func (j *job) planSet(req *cachev1.SetRequest) error {
	limits := j.limits()
	condition, operand, err := conditionOf(req, limits)
	err = cmp.Or(limits.checkKey(field{name: "key"}, req.Key), limits.checkValue(field{name: "value"}, req.Value), err)
	if err != nil {
		return err
	}
	var ttl []byte
	if _, ok := req.Expiry.(*cachev1.SetRequest_Ttl); ok {
		ms, err := milliseconds(field{name: "ttl"}, req.GetTtl())
		if err != nil {
			return err
		}
		ttl = j.number(ms)
	}

	switch effect := effectOf(req.Idempotent); {
	case req.GetKeepTtl():
		j.single(access.Write, setIf, effect, req.Key, req.Value, wordKeep, or(condition, wordAlways), operand)
	case condition != nil:
		j.single(access.Write, setIf, effect, req.Key, req.Value, or(ttl, wordNever), condition, operand)
	case ttl != nil:
		j.single(access.Write, set, effect, req.Key, req.Value, wordPX, ttl)
	default:
		j.single(access.Write, set, effect, req.Key, req.Value)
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

func (j *job) setResponse(req *cachev1.SetRequest) (*cachev1.SetResponse, error) {
	reply, err := j.only()
	if err != nil {
		return nil, err
	}
	applied := reply.Kind != resp.Null
	if req.GetIfLease() != nil {
		j.service.filled(req.Key, applied)
	}
	return &cachev1.SetResponse{Applied: applied}, nil
}

func (j *job) planExpire(req *cachev1.ExpireRequest) error {
	expiry := wordNever
	if _, ok := req.Expiry.(*cachev1.ExpireRequest_Ttl); ok {
		ms, err := milliseconds(field{name: "ttl"}, req.GetTtl())
		if err != nil {
			return err
		}
		expiry = j.number(ms)
	} else if !req.GetPersist() {
		return badRequest(field{name: "expiry"}, "set either ttl or persist")
	}
	j.single(access.Write, expire, effectOf(req.Idempotent), req.Key, expiry)
	return j.limits().checkKey(field{name: "key"}, req.Key)
}

func (j *job) expireResponse(*cachev1.ExpireRequest) (*cachev1.ExpireResponse, error) {
	reply, err := j.only()
	if err != nil {
		return nil, err
	}
	return &cachev1.ExpireResponse{Found: reply.Int == 1}, nil
}

func (j *job) planIncrement(req *cachev1.IncrementRequest) error {
	delta := int64(1)
	if req.Delta != nil {
		delta = *req.Delta
	}
	if req.Ttl == nil {
		j.single(access.Write, increment, routing.AtMostOnceWrite, req.Key, j.number(delta))
	} else {
		ms, err := milliseconds(field{name: "ttl"}, req.Ttl)
		if err != nil {
			return err
		}
		j.single(access.Write, incrementEx, routing.AtMostOnceWrite, req.Key, j.number(delta), strconv.AppendInt(nil, ms, 10))
	}
	return j.limits().checkKey(field{name: "key"}, req.Key)
}

func (j *job) incrementResponse(*cachev1.IncrementRequest) (*cachev1.IncrementResponse, error) {
	reply, err := j.only()
	if err != nil {
		return nil, err
	}
	value := reply.Int
	if reply.Kind == resp.String { // From increment.lua.
		if value, err = strconv.ParseInt(reply.Text(), 10, 64); err != nil {
			return nil, fmt.Errorf("the node's counter is no integer: %w", err)
		}
	}
	return &cachev1.IncrementResponse{Value: value}, nil
}
