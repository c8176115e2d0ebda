package main

import (
	"context"
	"fmt"
	"math/rand/v2"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/dataset"
)

// noDeadline is the context of every measured call, to any service.
var noDeadline = context.Background()

func gets(keys data, consistency cachev1.Consistency) callKind {
	return func(e *endpoint) call {
		return singleReads(keys(), func(key []byte) ([]byte, bool, error) { return e.get(noDeadline, key, consistency) })
	}
}

func (e *endpoint) get(ctx context.Context, key []byte, consistency cachev1.Consistency) (value []byte, found bool, err error) {
	if e.library != nil {
		return e.library.Get(ctx, key)
	}
	response, err := e.cache.Get(ctx, &cachev1.GetRequest{Key: key, Consistency: consistency})
	return response.GetValue(), response.GetFound(), err
}

func evals(e *endpoint) call {
	return singleReads(small(), func(key []byte) ([]byte, bool, error) {
		request := &cachev1.EvalRequest{Script: "return redis.call('GET', KEYS[1])", Keys: [][]byte{key}}
		response, err := e.cache.Eval(noDeadline, request)
		return response.GetResult().GetData(), response.GetResult().GetKind() != nil, err
	})
}

func singleReads(set *dataset.Set, read func(key []byte) (value []byte, found bool, err error)) call {
	return func() (int, error) {
		i := rand.IntN(set.Len)
		value, found, err := read(set.Key(i))
		if err != nil {
			return 0, err
		}
		return 1, set.Check(i, value, found)
	}
}

// sets give each key the value that it already has, which later reads check.
func sets(e *endpoint) call {
	set := small()
	return func() (int, error) {
		i := rand.IntN(set.Len)
		response, err := e.cache.Set(noDeadline, &cachev1.SetRequest{Key: set.Key(i), Value: set.Value(i)})
		if err == nil && !response.Applied {
			err = fmt.Errorf("key %s was not set", set.Key(i))
		}
		return 1, err
	}
}
