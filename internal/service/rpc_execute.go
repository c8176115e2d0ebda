package service

import (
	"context"
	"fmt"
	"slices"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/commandtable"
)

var executeRPC = rpc[cachev1.ExecuteRequest, cachev1.ExecuteResponse]{
	name:     "Execute",
	build:    buildExecute,
	respond:  executeResponse,
	fromCall: (*cachev1.Call).GetExecute,
	toReply:  func(r *cachev1.Reply, v *cachev1.ExecuteResponse) { r.Response = &cachev1.Reply_Execute{Execute: v} },
}

// Execute implements CacheService.
func (s *Service) Execute(ctx context.Context, req *cachev1.ExecuteRequest) (*cachev1.ExecuteResponse, error) {
	return executeRPC.unary(ctx, s, req)
}

func buildExecute(ctx context.Context, r *request, req *cachev1.ExecuteRequest) error {
	if err := r.require(access.Commands); err != nil {
		return err
	}
	_, readKind, err := r.service.readCommand(req.Consistency)
	if err != nil {
		return err
	}
	if err := r.batch(access.Commands, "commands", len(req.Commands)); err != nil || len(req.Commands) == 0 {
		return err
	}
	table, err := r.commandTable(ctx)
	if err != nil {
		return err
	}
	for i, command := range req.Commands {
		usage, err := table.Check(command.Words)
		if err != nil {
			if table, err = r.recheckedTable(ctx); err != nil {
				return err
			}
			usage, err = table.Check(command.Words)
		}
		if err != nil {
			return badRequest(field{list: "commands", index: i}, err.Error())
		}
		if err := r.checkCommand(i, command.Words, usage); err != nil {
			return err
		}
		r.Commands = append(r.Commands, routing.UserCommand(command.Words, usage.Keys, kindOf(usage, readKind, req.Idempotent)))
	}
	if r.needs&access.Write != 0 { // A read must see the writes before it, so no replica may answer.
		for i := range r.Commands {
			if c := &r.Commands[i]; c.Kind == routing.EventualRead {
				c.Kind = routing.PrimaryRead
			}
		}
	}
	if req.Atomic {
		return r.makeTransaction()
	}
	r.Ordered = true
	r.reportByKey(len(req.Commands))
	return nil
}

func kindOf(usage commandtable.Usage, readKind routing.Kind, idempotent bool) routing.Kind {
	switch {
	case usage.Writes:
		return writeKind(idempotent)
	case usage.Replicates:
		return routing.IdempotentWrite
	case usage.HasCursor:
		return routing.PrimaryRead
	}
	return readKind
}

// checkCommand checks the rights, sizes and keys of commands[index]. A
// forbidden key is reported ahead of keys in different slots.
func (r *request) checkCommand(index int, words [][]byte, usage commandtable.Usage) error {
	var needs access.Rights
	if usage.Reads {
		needs |= access.Read
	}
	if usage.Writes {
		needs |= access.Write
	}
	if err := r.require(needs); err != nil {
		return fmt.Errorf("%w, which commands[%d] needs", err, index)
	}
	if name := usage.UnknownModuleCommand; name != "" && r.caller != nil {
		if err := r.caller.RequireModuleCommand(name); err != nil {
			return fmt.Errorf("%w (commands[%d])", err, index)
		}
	}
	for i, word := range words {
		if len(word) > r.limits().ValueSize {
			return r.limits().checkValue(field{"commands", index, fmt.Sprintf("words[%d]", i)}, word)
		}
	}
	if usage.Grows && r.caller != nil {
		for _, argument := range words[1:] {
			if err := r.store(field{list: "commands", index: index}, nil, argument); err != nil {
				return err
			}
		}
	}
	for _, key := range usage.Keys {
		if len(key) > r.limits().KeySize {
			return r.limits().checkKey(field{"commands", index, "key"}, key)
		}
		if r.caller != nil && !r.caller.Owns(key) {
			return fmt.Errorf("%w: a key of commands[%d] is outside the prefixes of caller %q", access.ErrForbidden, index, r.caller.Name)
		}
	}
	for _, key := range usage.Keys[1:] {
		if first, slot := topology.SlotOf(usage.Keys[0]), topology.SlotOf(key); slot != first {
			return crossSlot(fmt.Sprintf("commands[%d] has keys in slots %d and %d, but a command's keys must share one", index, first, slot))
		}
	}
	return nil
}

// makeTransaction replaces the request's commands by one transaction of them.
func (r *request) makeTransaction() error {
	first := r.Commands[0].Slot
	for i := range r.Commands {
		if slot := r.Commands[i].Slot; slot != first {
			return crossSlot(fmt.Sprintf("commands[0] is in slot %d and commands[%d] in slot %d, but a transaction's keys must share one", first, i, slot))
		}
	}
	// The transaction keeps the slice, and r.Commands is memory that is reused.
	commands := slices.Clone(r.Commands)
	clear(r.Commands)
	r.Commands = append(r.Commands[:0], routing.Transaction(commands))
	return nil
}

func crossSlot(problem string) error {
	return newStatusError(cachev1.Reason_REASON_CROSS_SLOT, problem+": give them the same hash tag, as in {user:7}:name and {user:7}:cart")
}

// A result is a Result with room for a string, the most common reply, so that
// all results share one allocation.
type result struct {
	cachev1.Result
	value cachev1.Value
	data  cachev1.Value_Data
}

// executeResponse gives each command its result. Only a transaction that did
// not return its replies fails the call.
func executeResponse(r *request, req *cachev1.ExecuteRequest) (*cachev1.ExecuteResponse, error) {
	if req.Atomic && len(r.Commands) > 0 && r.Commands[0].Err != nil {
		return nil, r.Commands[0].Err
	}
	results := make([]result, len(req.Commands))
	response := &cachev1.ExecuteResponse{Results: make([]*cachev1.Result, len(results))}
	var failed uint64
	for i := range results {
		out := &results[i]
		response.Results[i] = &out.Result
		switch reply, err := r.replyTo(i, req.Atomic); {
		case err != nil:
			out.Error = r.errorItem(err)
			failed++
		case reply.Kind == resp.String:
			out.Value, out.value.Kind, out.data.Data = &out.value, &out.data, reply.Bytes
		default:
			out.Value = r.value(reply)
		}
	}
	r.service.Stats.Executed.Add(uint64(len(results)) - failed)
	r.service.Stats.ExecuteFailed.Add(failed)
	return response, nil
}

// replyTo returns the reply to the caller's command at index, or its error.
func (r *request) replyTo(index int, atomic bool) (*resp.Value, *routing.Error) {
	if !atomic {
		return &r.Commands[index].Reply, r.Commands[index].Err
	}
	transaction := &r.Commands[0]
	reply := &transaction.Reply.Elems[index]
	if reply.Kind == resp.Error {
		return nil, transaction.ErrorOf(*reply)
	}
	return reply, nil
}
