package chaos

import (
	"context"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

func (c *caller) evalGet(key string) {
	call := &Call{Kind: Get, Key: key}
	request := &cachev1.EvalRequest{Script: "return redis.call('GET', KEYS[1])", ReadOnly: true}
	c.eval(request, func(result *cachev1.Value) { call.Value = string(result.GetData()) }, call)
}

// evalSetAndIncrement writes two keys of a slot. While only one of them has
// been migrated, the script gets TRYAGAIN.
func (c *caller) evalSetAndIncrement(tag string) {
	set := &Call{Kind: Set, Key: c.register(tag), Value: c.newValue()}
	increment := &Call{Kind: Increment, Key: c.counter(tag)}
	request := &cachev1.EvalRequest{
		Script: "redis.call('SET', KEYS[1], ARGV[1]) return redis.call('INCR', KEYS[2])",
		Args:   [][]byte{[]byte(set.Value)},
	}
	c.eval(request, func(result *cachev1.Value) { increment.Count = result.GetInteger() }, set, increment)
}

func (c *caller) evalIdempotentSet(key string) {
	call := &Call{Kind: IdempotentSet, Key: key, Value: c.newValue()}
	request := &cachev1.EvalRequest{
		Script:     "return redis.call('SET', KEYS[1], ARGV[1])",
		Args:       [][]byte{[]byte(call.Value)},
		Idempotent: true,
	}
	c.eval(request, func(*cachev1.Value) {}, call)
}

// eval runs a script on the keys of calls, and passes its result to use.
func (c *caller) eval(request *cachev1.EvalRequest, use func(*cachev1.Value), calls ...*Call) {
	for _, call := range calls {
		request.Keys = append(request.Keys, []byte(call.Key))
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Eval(ctx, request)
		for c.timeout == longTimeout && c.losesReplies && (request.ReadOnly || request.Idempotent) && wasCutTwice(err) {
			response, err = server.Eval(ctx, request)
		}
		use(response.GetResult())
		return err
	}, calls...)
}

// wasCutTwice reports whether a script also lost the reply to its second attempt,
// which has a connection to itself. The server makes no third, because the script
// may be what crashes the node, so the caller must.
func wasCutTwice(err error) bool {
	return err != nil && strings.Contains(err.Error(), "while it carried only this command")
}
