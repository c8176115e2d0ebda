package main

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/dataset"
	"github.com/slotgate/slotgate/client"
)

// noDeadline is the context of every measured call, to any service.
var noDeadline = context.Background()

func gets(keys data, consistency cachev1.Consistency) callKind {
	return func(_ *testbed, e *endpoint) (func() call, error) {
		set := keys()
		if e.direct != nil {
			return singleReads(set, func(i int) ([]byte, bool, error) { return e.direct.Get(noDeadline, set.Key(i)) }), nil
		}
		return singleReads(set, func(i int) ([]byte, bool, error) {
			response, err := e.cache.Get(noDeadline, &cachev1.GetRequest{Key: set.Key(i), Consistency: consistency})
			return response.GetValue(), response.GetFound(), err
		}), nil
	}
}

// clientGets go through package client, as it comes.
func clientGets(bed *testbed, e *endpoint) (func() call, error) {
	if e.direct != nil {
		return gets(small, strong)(bed, e)
	}
	c, err := client.New(e.server.addr)
	if err != nil {
		return nil, err
	}
	bed.onClose(c.Close)
	set := small()
	return singleReads(set, func(i int) ([]byte, bool, error) { return c.Get(noDeadline, set.Name(i)) }), nil
}

func evals(_ *testbed, e *endpoint) (func() call, error) {
	set := small()
	return singleReads(set, func(i int) ([]byte, bool, error) {
		request := &cachev1.EvalRequest{Script: "return redis.call('GET', KEYS[1])", Keys: [][]byte{set.Key(i)}}
		response, err := e.cache.Eval(noDeadline, request)
		return response.GetResult().GetData(), response.GetResult().GetKind() != nil, err
	}), nil
}

func singleReads(set *dataset.Set, read func(i int) (value []byte, found bool, err error)) func() call {
	return stateless(func() (int, error) {
		i := rand.IntN(set.Len)
		value, found, err := read(i)
		if err != nil {
			return 0, err
		}
		return 1, set.Check(i, value, found)
	})
}

// sets give each key the value that it has, which later reads check.
func sets(_ *testbed, e *endpoint) (func() call, error) {
	set := small()
	return stateless(func() (int, error) {
		i := rand.IntN(set.Len)
		response, err := e.cache.Set(noDeadline, &cachev1.SetRequest{Key: set.Key(i), Value: set.Value(i)})
		if err == nil && !response.Applied {
			err = fmt.Errorf("key %s was not set", set.Key(i))
		}
		return 1, err
	}), nil
}

// stateless serves callers that keep no state of their own.
func stateless(c call) func() call { return func() call { return c } }

// A distribution fills indexes with numbers of keys of the small set.
type distribution func(indexes []int)

func uniform(indexes []int) {
	count := small().Len
	for i := range indexes {
		indexes[i] = rand.IntN(count)
	}
}

// zipf copies draws made beforehand, since one costs as much as a cached read.
func zipf(indexes []int) {
	draws := zipfDraws()
	copy(indexes, draws[rand.IntN(len(draws)-len(indexes)):])
}

var zipfDraws = sync.OnceValue(func() []int {
	source := rand.NewZipf(rand.New(rand.NewPCG(1, 1)), 1.01, 1, uint64(small().Len-1))
	draws := make([]int, 1<<20)
	for i := range draws {
		draws[i] = int(source.Uint64())
	}
	return draws
})

func mgets(size int, draw distribution, consistency cachev1.Consistency) callKind {
	return func(_ *testbed, e *endpoint) (func() call, error) {
		return func() call {
			b := &batch{set: small(), indexes: make([]int, size), keys: make([][]byte, size)}
			return func() (int, error) {
				draw(b.indexes)
				for position, i := range b.indexes {
					b.keys[position] = b.set.Key(i)
				}
				if e.direct != nil {
					return size, b.readDirectly(e)
				}
				return size, b.read(e, consistency)
			}
		}, nil
	}
}

// A batch is the keys of one caller's MGet.
type batch struct {
	set     *dataset.Set
	indexes []int
	keys    [][]byte
}

func (b *batch) read(e *endpoint, consistency cachev1.Consistency) error {
	response, err := e.cache.MGet(noDeadline, &cachev1.MGetRequest{Keys: b.keys, Consistency: consistency})
	if err != nil {
		return err
	}
	if len(response.Items) != len(b.keys) {
		return fmt.Errorf("%d keys got %d items", len(b.keys), len(response.Items))
	}
	for position, item := range response.Items {
		if err := b.set.Check(b.indexes[position], item.Value, item.Found); err != nil {
			return err
		}
	}
	return nil
}

func (b *batch) readDirectly(e *endpoint) error {
	right := 0
	err := e.direct.MGet(noDeadline, b.keys, func(position int, value []byte) {
		if b.set.Check(b.indexes[position], value, true) == nil {
			right++
		}
	})
	if err == nil && right != len(b.keys) {
		err = fmt.Errorf("of %d keys, only %d came with their value", len(b.keys), right)
	}
	return err
}

// multiplexedGets send one message of Gets and wait for all its replies.
func multiplexedGets(size int) callKind {
	return func(_ *testbed, e *endpoint) (func() call, error) {
		return func() call {
			m := &multiplexer{set: small(), indexes: make([]int, size), answered: make([]bool, size)}
			for id := range uint64(size) {
				m.request.Calls = append(m.request.Calls, &cachev1.Call{Id: id, Request: &cachev1.Call_Get{Get: &cachev1.GetRequest{}}})
			}
			open := sync.OnceValues(func() (cachev1.CacheService_MultiplexClient, error) { return e.cache.Multiplex(noDeadline) })
			return func() (int, error) {
				stream, err := open()
				if err != nil {
					return 0, err
				}
				return size, m.exchange(stream)
			}
		}, nil
	}
}

// A multiplexer is one stream's message. A call's id is its position.
type multiplexer struct {
	set      *dataset.Set
	request  cachev1.MultiplexRequest
	indexes  []int
	answered []bool
}

func (m *multiplexer) exchange(stream cachev1.CacheService_MultiplexClient) error {
	uniform(m.indexes)
	clear(m.answered)
	for id, c := range m.request.Calls {
		c.GetGet().Key = m.set.Key(m.indexes[id])
	}
	if err := stream.Send(&m.request); err != nil {
		return err
	}
	for owed := len(m.indexes); owed > 0; {
		response, err := stream.Recv()
		if err != nil {
			return err
		}
		for _, reply := range response.Replies {
			if err := m.check(reply); err != nil {
				return err
			}
		}
		owed -= len(response.Replies)
	}
	return nil
}

func (m *multiplexer) check(reply *cachev1.Reply) error {
	if reply.Id >= uint64(len(m.answered)) || m.answered[reply.Id] {
		return fmt.Errorf("no call awaited the reply with id %d", reply.Id)
	}
	m.answered[reply.Id] = true
	if failure := reply.GetError(); failure != nil {
		return errors.New(failure.Message)
	}
	return m.set.Check(m.indexes[reply.Id], reply.GetGet().GetValue(), reply.GetGet().GetFound())
}
