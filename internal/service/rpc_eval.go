package service

import (
	"cmp"
	"fmt"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

// MaxReplyDepth is the levels of lists that a reply may have: the 32 of the
// contract, inside the one in which the router encloses a script's result.
const MaxReplyDepth = 32 + 1

func (j *job) planEval(req *cachev1.EvalRequest) error {
	if err := j.limits().checkEval(req); err != nil {
		return err
	}
	var script *routing.Script
	if req.Name == "" {
		j.needs, script = access.ArbitraryScripts, j.service.scripts.get(req.Script)
	} else if j.needs, script = access.NamedScripts, j.service.config.Scripts[req.Name]; script == nil {
		return badRequest(field{name: "name"}, fmt.Sprintf("the server has no script %.80q: it loads NAME.lua from --script-dir", req.Name))
	}
	effect := effectOf(req.Idempotent)
	if req.ReadOnly {
		effect = routing.PrimaryRead
	}
	j.one[0] = script.Command(req.Keys, req.Args, effect)
	j.Commands = j.one[:]
	return nil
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
			return refuse(cachev1.Reason_REASON_CROSS_SLOT, fmt.Sprintf(
				"keys[0] is in slot %d and keys[%d] in slot %d, but a script's keys must share one: "+
					"give them the same hash tag, as in {user:7}:name and {user:7}:cart", first, i+1, slot))
		}
	}
	return nil
}

func (j *job) evalResponse(*cachev1.EvalRequest) (*cachev1.EvalResponse, error) {
	reply, err := j.only()
	if err != nil {
		return nil, err
	}
	result := new(cachev1.Value)
	convert(result, reply)
	return &cachev1.EvalResponse{Result: result}, nil
}

func convert(to *cachev1.Value, from *resp.Value) {
	switch from.Kind {
	case resp.Integer:
		to.Kind = &cachev1.Value_Integer{Integer: from.Int}
	case resp.Boolean:
		to.Kind = &cachev1.Value_Boolean{Boolean: from.Int == 1}
	case resp.Double:
		to.Kind = &cachev1.Value_Number{Number: from.Float()}
	case resp.String:
		to.Kind = &cachev1.Value_Data{Data: from.Bytes}
	case resp.Status:
		to.Kind = &cachev1.Value_Status{Status: validText(from.Text())}
	case resp.Error:
		to.Kind = &cachev1.Value_Error{Error: validText(from.Text())}
	case resp.List:
		to.Kind = &cachev1.Value_List{List: convertList(from.Elems)}
	case resp.Map:
		to.Kind = &cachev1.Value_Pairs{Pairs: convertList(from.Elems)}
	}
}

func convertList(elems []resp.Value) *cachev1.ValueList {
	values := make([]cachev1.Value, len(elems))
	list := &cachev1.ValueList{Values: make([]*cachev1.Value, len(elems))}
	for i := range elems {
		convert(&values[i], &elems[i])
		list.Values[i] = &values[i]
	}
	return list
}

// validText makes text fit for a protobuf string, which decoders check.
func validText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
