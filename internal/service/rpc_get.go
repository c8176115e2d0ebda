package service

import (
	"fmt"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

// reading returns how to read at a consistency.
func (j *job) reading(consistency cachev1.Consistency) (*routing.CommandSpec, routing.Kind, error) {
	switch consistency {
	case cachev1.Consistency_CONSISTENCY_UNSPECIFIED, cachev1.Consistency_CONSISTENCY_STRONG:
		return get, routing.PrimaryRead, nil
	case cachev1.Consistency_CONSISTENCY_EVENTUAL:
		if j.service.config.Router.KeepsNear() {
			return getWithTTL, routing.EventualRead, nil
		}
		return get, routing.EventualRead, nil
	}
	return nil, 0, badRequest(field{name: "consistency"}, fmt.Sprintf("%d is no known value", consistency))
}

func (j *job) planGet(req *cachev1.GetRequest) error {
	verb, effect, err := j.reading(req.Consistency)
	if err != nil {
		return err
	}
	if req.WithTtl {
		verb = getWithTTL
	}
	j.single(access.Read, verb, effect, req.Key)
	return j.limits().checkKey(field{name: "key"}, req.Key)
}

func (j *job) getResponse(req *cachev1.GetRequest) (*cachev1.GetResponse, error) {
	response := new(cachev1.GetResponse)
	return response, j.fillGetResponse(req, response)
}

func (j *job) fillGetResponse(req *cachev1.GetRequest, response *cachev1.GetResponse) error {
	reply, err := j.only()
	if err != nil {
		return err
	}
	response.Found, response.Value = reply.Kind != resp.Null, reply.Bytes
	if ms := reply.Int; req.WithTtl && response.Found && ms >= 0 {
		response.Ttl = &durationpb.Duration{Seconds: ms / 1000, Nanos: int32(ms%1000) * 1e6}
	}
	j.lookups.count(response.Found)
	return nil
}

func (j *job) planMGet(req *cachev1.MGetRequest) error {
	verb, effect, err := j.reading(req.Consistency)
	if err != nil {
		return err
	}
	j.FailFast = !req.AllowPartial
	return j.eachKey(access.Read, verb, effect, req.Keys)
}

// eachKey plans a command for each key. One on several keys would be refused
// for as long as their slot is half migrated.
func (j *job) eachKey(needs access.Rights, verb *routing.CommandSpec, effect routing.Kind, keys [][]byte) error {
	if err := j.limits().checkKeys(keys); err != nil {
		return err
	}
	if err := j.batch(needs, "keys", len(keys)); err != nil {
		return err
	}
	for i := range keys {
		j.Commands = append(j.Commands, verb.Command(effect, keys[i:i+1]))
	}
	return nil
}

func (j *job) mgetResponse(req *cachev1.MGetRequest) (*cachev1.MGetResponse, error) {
	response := newMGetResponse(len(j.Commands))
	var read lookups
	for i, item := range response.Items {
		switch c := &j.Commands[i]; {
		case c.Err != nil && !req.AllowPartial:
			return nil, c.Err
		case c.Err != nil:
			item.Error = classify(c.Err).proto()
		case c.Reply.Kind == resp.Null:
			read.misses++
		default:
			item.Found, item.Value = true, c.Reply.Bytes
			read.hits++
		}
	}
	j.lookups = read
	return response, nil
}
