package client

import (
	"context"
	"unicode/utf8"

	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A Script is Lua for Eval. It has either a Source or a Name.
type Script struct {
	Source string
	// Name is that of a file in the server's script directory, without ".lua".
	Name string
	// ReadOnly makes the cluster refuse the script's writes. It is then retried
	// as a read.
	ReadOnly bool
	// Idempotent allows running the script again when its reply was lost.
	Idempotent bool
}

// Eval runs script on the node that owns keys, which must share a slot and be
// all the keys that the script touches.
func (c *Client) Eval(ctx context.Context, script Script, keys []string, args ...[]byte) (*cachev1.Value, error) {
	// Protobuf forbids this in a string, and a decoder may refuse the whole
	// message, with other callers' calls in it.
	if !utf8.ValidString(script.Source) || !utf8.ValidString(script.Name) {
		return nil, badRequest("script: its source and name must be UTF-8; pass binary data in args")
	}
	request := &cachev1.EvalRequest{
		Script: script.Source, Name: script.Name, Keys: toBytes(keys), Args: args,
		ReadOnly: script.ReadOnly, Idempotent: script.Idempotent,
	}
	response, err := invoke(ctx, c, script.effect(), &cachev1.Call{Request: &cachev1.Call_Eval{Eval: request}}, (*cachev1.Reply).GetEval)
	return proto.CloneOf(response.GetResult()), err
}

func (s Script) effect() effect {
	if s.ReadOnly {
		return read
	}
	return writeEffect(s.Idempotent)
}
