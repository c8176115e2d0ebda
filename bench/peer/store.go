// Package peer is what slotgate is measured against: the service that a team
// would write on a Redis client library, with the same API.
package peer

import (
	"context"
	"errors"
	"fmt"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/dataset"
)

// A Store is a cluster as one client library reaches it.
type Store interface {
	Get(ctx context.Context, key []byte) (value []byte, found bool, err error)
	Set(ctx context.Context, key, value []byte) error
	// MGet calls hit with the position and value of each key that exists.
	MGet(ctx context.Context, keys [][]byte, hit func(i int, value []byte)) error
	// HGets reads fields[i] of keys[i] in one pipeline, and calls hit as MGet does.
	HGets(ctx context.Context, keys, fields [][]byte, hit func(i int, value []byte)) error
	Eval(ctx context.Context, script string, keys, args []string) (*cachev1.Value, error)
	Close() error
}

// A Library names a kind of Store.
type Library string

// The libraries.
const (
	GoRedis     Library = "go-redis"
	GoRedisAuto Library = "go-redis-auto" // with its experimental automatic pipelining
	Rueidis     Library = "rueidis"
	NoCluster   Library = "no-cluster"
)

// Open connects to the cluster of seeds.
func (l Library) Open(seeds []string) (Store, error) {
	switch l {
	case GoRedis, GoRedisAuto:
		return openGoRedis(seeds, l == GoRedisAuto)
	case Rueidis:
		return openRueidis(seeds)
	case NoCluster:
		return noCluster{dataset.Small()}, nil
	}
	return nil, fmt.Errorf("there is no library %q", l)
}

// noCluster answers at once, and so shows the limit that gRPC sets.
type noCluster struct{ data *dataset.Set }

func (s noCluster) value(key []byte) []byte { return s.data.Value(s.data.Index(key)) }

func (s noCluster) Get(_ context.Context, key []byte) ([]byte, bool, error) {
	return s.value(key), true, nil
}

func (noCluster) Set(context.Context, []byte, []byte) error { return nil }

func (s noCluster) MGet(_ context.Context, keys [][]byte, hit func(int, []byte)) error {
	for i, key := range keys {
		hit(i, s.value(key))
	}
	return nil
}

func (noCluster) HGets(context.Context, [][]byte, [][]byte, func(int, []byte)) error {
	return errors.New("a hash needs a cluster")
}

func (noCluster) Eval(context.Context, string, []string, []string) (*cachev1.Value, error) {
	return nil, errors.New("a script needs a cluster")
}

func (noCluster) Close() error { return nil }

// A scriptCache keeps a library's handle of each script, so its digest is computed once.
type scriptCache[Handle any] struct{ bySource sync.Map }

func (c *scriptCache[Handle]) get(source string, compile func(string) Handle) Handle {
	handle, ok := c.bySource.Load(source)
	if !ok {
		handle = compile(source)
		c.bySource.Store(source, handle)
	}
	return handle.(Handle)
}

// scriptValue converts a result in the form that both libraries give it.
func scriptValue(result any) *cachev1.Value {
	switch result := result.(type) {
	case string:
		return &cachev1.Value{Kind: &cachev1.Value_Data{Data: []byte(result)}}
	case int64:
		return &cachev1.Value{Kind: &cachev1.Value_Integer{Integer: result}}
	case []any:
		list := &cachev1.ValueList{}
		for _, element := range result {
			list.Values = append(list.Values, scriptValue(element))
		}
		return &cachev1.Value{Kind: &cachev1.Value_List{List: list}}
	}
	return &cachev1.Value{}
}
