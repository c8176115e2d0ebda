package service

import (
	"cmp"
	"context"
	"fmt"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

var evalRPC = rpc[cachev1.EvalRequest, cachev1.EvalResponse]{
	name:     "Eval",
	build:    buildEval,
	respond:  evalResponse,
	fromCall: (*cachev1.Call).GetEval,
	toReply:  func(r *cachev1.Reply, v *cachev1.EvalResponse) { r.Response = &cachev1.Reply_Eval{Eval: v} },
}

// Eval implements CacheService.
func (s *Service) Eval(ctx context.Context, req *cachev1.EvalRequest) (*cachev1.EvalResponse, error) {
	return evalRPC.unary(ctx, s, req)
}

func buildEval(_ context.Context, r *request, req *cachev1.EvalRequest) error {
	if err := r.limits().checkEval(req); err != nil {
		return err
	}
	script, err := r.script(req)
	if err != nil {
		return err
	}
	kind := writeKind(req.Idempotent)
	if req.ReadOnly {
		kind = routing.PrimaryRead
	} else if err := r.storeArguments(req); err != nil {
		return err
	}
	r.one[0] = script.Command(req.Keys, req.Args, kind)
	r.Commands = r.one[:]
	return nil
}

// storeArguments counts all that a script is given, since the server cannot tell what it stores.
func (r *request) storeArguments(req *cachev1.EvalRequest) error {
	for _, key := range req.Keys {
		r.stored += len(key)
	}
	for i, arg := range req.Args {
		if err := r.store(field{list: "args", index: i}, nil, arg); err != nil {
			return err
		}
	}
	return nil
}

// script returns the script that req names or contains. The right is checked
// first: a caller without it must not learn which scripts exist, nor evict any.
func (r *request) script(req *cachev1.EvalRequest) (*routing.Script, error) {
	if req.Name == "" {
		if err := r.require(access.ArbitraryScripts); err != nil {
			return nil, err
		}
		// The call holds its script even if the cache evicts it.
		if err := r.reserve(scriptBytes(req.Script)); err != nil {
			return nil, err
		}
		return r.service.scripts.get(req.Script), nil
	}
	if err := r.require(access.NamedScripts); err != nil {
		return nil, err
	}
	return r.service.namedScript(req.Name)
}

func (l *Limits) checkEval(req *cachev1.EvalRequest) error {
	if (req.Script == "") == (req.Name == "") {
		return badRequest(field{name: "script, name"}, "set exactly one of the two")
	}
	if err := cmp.Or(
		checkSize(field{name: "script"}, len(req.Script), l.ScriptSize, "--max-script-size"),
		l.checkCount("keys", len(req.Keys)), l.checkCount("args", len(req.Args)), l.checkKeys(req.Keys),
	); err != nil {
		return err
	}
	for i, arg := range req.Args {
		if err := l.checkValue(field{list: "args", index: i}, arg); err != nil {
			return err
		}
	}
	return checkOneSlot(req.Keys)
}

func checkOneSlot(keys [][]byte) error {
	if len(keys) < 2 {
		return nil
	}
	first := topology.SlotOf(keys[0])
	for i, key := range keys[1:] {
		if slot := topology.SlotOf(key); slot != first {
			return newStatusError(cachev1.Reason_REASON_CROSS_SLOT, fmt.Sprintf(
				"keys[0] is in slot %d and keys[%d] in slot %d, but a script's keys must share one: "+
					"give them the same hash tag, as in {user:7}:name and {user:7}:cart", first, i+1, slot))
		}
	}
	return nil
}

func evalResponse(r *request, _ *cachev1.EvalRequest) (*cachev1.EvalResponse, error) {
	reply, err := r.commandReply()
	if err != nil {
		return nil, err
	}
	return &cachev1.EvalResponse{Result: r.value(reply)}, nil
}
