package client

import (
	"context"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A Command is the name of a Redis command and its arguments, which may hold any
// bytes: Command{"HSET", "user:7", "name", "Ada"}.
type Command []string

// A Result is the reply to one command, or its [Error].
type Result struct {
	Value *cachev1.Value
	Err   error
}

// An ExecuteOption changes an Execute: [Atomic], [Idempotent] or [Eventual].
type ExecuteOption interface {
	applyToExecute(*cachev1.ExecuteRequest)
}

type atomicOption struct{}

// Atomic runs the commands as one transaction. All their keys must share a slot.
func Atomic() ExecuteOption { return atomicOption{} }

func (atomicOption) applyToExecute(r *cachev1.ExecuteRequest) { r.Atomic = true }

func (o WriteOption) applyToExecute(r *cachev1.ExecuteRequest) {
	r.Idempotent = r.Idempotent || o.idempotent
}

func (o ReadOption) applyToExecute(r *cachev1.ExecuteRequest) {
	if o.eventual {
		r.Consistency = eventual
	}
}

// Execute runs commands on keys of any type and slot, and returns a result for
// each. Commands that share a key run in order. Check each result's Err as well
// as the returned error, which is that of the call as a whole.
//
// Only the server knows which commands write, so the client does not resend a
// call whose reply was lost. Pass [Idempotent] to allow that for reads too.
func (c *Client) Execute(ctx context.Context, commands []Command, options ...ExecuteOption) ([]Result, error) {
	request := &cachev1.ExecuteRequest{Commands: make([]*cachev1.Command, len(commands))}
	for i, words := range commands {
		request.Commands[i] = &cachev1.Command{Words: toBytes(words)}
	}
	for _, option := range options {
		option.applyToExecute(request)
	}
	response, err := invoke(ctx, c, writeEffect(request.Idempotent), &cachev1.Call{Request: &cachev1.Call_Execute{Execute: request}}, (*cachev1.Reply).GetExecute)
	if err != nil {
		return nil, err
	}
	if len(response.Results) != len(commands) {
		return nil, internalError("the reply has %d results for %d commands", len(response.Results), len(commands))
	}
	results := make([]Result, len(commands))
	for i, r := range response.Results {
		if r.Error != nil {
			results[i].Err = replyError(r.Error)
		} else {
			results[i].Value = proto.CloneOf(r.Value)
		}
	}
	return results, nil
}

// Do runs one command, as in Do(ctx, "HGET", "user:7", "name"). The command's own
// error is returned like that of the call. It counts as a write: see [Client.Execute].
func (c *Client) Do(ctx context.Context, words ...string) (Reply, error) {
	results, err := c.Execute(ctx, []Command{words})
	if err != nil {
		return Reply{}, err
	}
	return Reply{results[0].Value}, results[0].Err
}
