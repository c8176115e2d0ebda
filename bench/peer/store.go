// Package peer is what slotgate is measured against: the service that a team
// would write on a Redis client library, with the same API.
package peer

import (
	"context"
	"fmt"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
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
)

// Open connects to the cluster of seeds.
func (l Library) Open(seeds []string) (Store, error) {
	switch l {
	case GoRedis, GoRedisAuto:
		return openGoRedis(seeds, l == GoRedisAuto)
	case Rueidis:
		return openRueidis(seeds)
	}
	return nil, fmt.Errorf("there is no library %q", l)
}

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
