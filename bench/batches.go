package main

import (
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/dataset"
)

// A distribution fills indexes with numbers of keys of set.
type distribution func(set *dataset.Set, indexes []int)

func uniform(set *dataset.Set, indexes []int) {
	for i := range indexes {
		indexes[i] = rand.IntN(set.Len)
	}
}

// wholeTags draws hash tags, and takes all the keys of each.
func wholeTags(set *dataset.Set, indexes []int) {
	for i := range indexes {
		if i%dataset.KeysPerTag == 0 {
			indexes[i] = rand.IntN(set.Len/dataset.KeysPerTag) * dataset.KeysPerTag
		} else {
			indexes[i] = indexes[i-1] + 1
		}
	}
}

// zipf copies draws of the small set that were made beforehand, because one draw
// costs as much as a cached read.
func zipf(_ *dataset.Set, indexes []int) {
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

// A batch is the keys of one caller's request.
type batch struct {
	set          *dataset.Set
	distribution distribution
	indexes      []int
	keys         [][]byte
}

func newBatch(set *dataset.Set, size int, d distribution) *batch {
	return &batch{set: set, distribution: d, indexes: make([]int, size), keys: make([][]byte, size)}
}

// draw chooses new keys.
func (b *batch) draw() {
	b.distribution(b.set, b.indexes)
	for position, i := range b.indexes {
		b.keys[position] = b.set.Key(i)
	}
}

func (b *batch) check(position int, value []byte, found bool) error {
	return b.set.Check(b.indexes[position], value, found)
}

func mgets(keys data, size int, d distribution, consistency cachev1.Consistency) callKind {
	return func(e *endpoint) call {
		b := newBatch(keys(), size, d)
		return func() (int, error) {
			b.draw()
			if e.library != nil {
				return size, b.readThrough(e.library)
			}
			return size, b.read(e.cache, &cachev1.MGetRequest{Keys: b.keys, Consistency: consistency})
		}
	}
}

func (b *batch) read(cache cachev1.CacheServiceClient, request *cachev1.MGetRequest) error {
	response, err := cache.MGet(noDeadline, request)
	if err != nil {
		return err
	}
	if len(response.Items) != len(b.keys) {
		return fmt.Errorf("%d keys got %d items", len(b.keys), len(response.Items))
	}
	for position, item := range response.Items {
		if err := b.check(position, item.Value, item.Found); err != nil {
			return err
		}
	}
	return nil
}

func (b *batch) readThrough(library reader) error {
	right := 0
	err := library.MGet(noDeadline, b.keys, func(position int, value []byte) {
		if b.check(position, value, true) == nil {
			right++
		}
	})
	if err == nil && right != len(b.keys) {
		err = fmt.Errorf("of %d keys, only %d came with their value", len(b.keys), right)
	}
	return err
}

// hgets are pipelines of HGET, sent with Execute.
func hgets(size int) callKind {
	return func(e *endpoint) call {
		b, request := newBatch(hashes(), size, uniform), new(cachev1.ExecuteRequest)
		for range size {
			request.Commands = append(request.Commands, &cachev1.Command{Words: [][]byte{[]byte("HGET"), nil, []byte(b.set.Field)}})
		}
		return func() (int, error) {
			b.draw()
			for position, command := range request.Commands {
				command.Words[1] = b.keys[position]
			}
			response, err := e.cache.Execute(noDeadline, request)
			if err != nil {
				return 0, err
			}
			return size, b.checkResults(response.Results)
		}
	}
}

func (b *batch) checkResults(results []*cachev1.Result) error {
	if len(results) != len(b.keys) {
		return fmt.Errorf("%d commands got %d results", len(b.keys), len(results))
	}
	for position, result := range results {
		if result.Error != nil {
			return errors.New(result.Error.Message)
		}
		if err := b.check(position, result.Value.GetData(), result.Value.GetKind() != nil); err != nil {
			return err
		}
	}
	return nil
}

// ttlReads read values with their times to live, by MGet or else by Execute.
func ttlReads(size int, byMGet bool) callKind {
	return func(e *endpoint) call {
		b, pipeline := newBatch(small(), size, uniform), new(cachev1.ExecuteRequest)
		for range size {
			pipeline.Commands = append(pipeline.Commands,
				&cachev1.Command{Words: [][]byte{[]byte("GET"), nil}}, &cachev1.Command{Words: [][]byte{[]byte("PTTL"), nil}})
		}
		return func() (int, error) {
			b.draw()
			if byMGet {
				return size, b.read(e.cache, &cachev1.MGetRequest{Keys: b.keys, WithTtl: true})
			}
			for i, command := range pipeline.Commands {
				command.Words[1] = b.keys[i/2]
			}
			response, err := e.cache.Execute(noDeadline, pipeline)
			if err != nil {
				return 0, err
			}
			var values []*cachev1.Result
			for i := 0; i < len(response.Results); i += 2 {
				values = append(values, response.Results[i])
			}
			return size, b.checkResults(values)
		}
	}
}
