package peer

import (
	"context"

	"github.com/redis/rueidis"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

type rueidisStore struct {
	client  rueidis.Client
	scripts scriptCache[*rueidis.Lua]
}

func openRueidis(seeds []string) (Store, error) {
	// Concurrent commands share a pipeline by default.
	client, err := rueidis.NewClient(rueidis.ClientOption{InitAddress: seeds, DisableCache: true})
	if err != nil {
		return nil, err
	}
	return &rueidisStore{client: client}, nil
}

func (s *rueidisStore) get(key []byte) rueidis.Completed {
	return s.client.B().Get().Key(rueidis.BinaryString(key)).Build()
}

func (s *rueidisStore) Get(ctx context.Context, key []byte) ([]byte, bool, error) {
	return rueidisValue(s.client.Do(ctx, s.get(key)))
}

func (s *rueidisStore) Set(ctx context.Context, key, value []byte) error {
	set := s.client.B().Set().Key(rueidis.BinaryString(key)).Value(rueidis.BinaryString(value))
	return s.client.Do(ctx, set.Build()).Error()
}

// MGet uses DoMulti: on scattered keys, the MGet helper is the slower way.
func (s *rueidisStore) MGet(ctx context.Context, keys [][]byte, hit func(int, []byte)) error {
	gets := make(rueidis.Commands, len(keys))
	for i, key := range keys {
		gets[i] = s.get(key)
	}
	return s.readAll(ctx, gets, hit)
}

func (s *rueidisStore) HGets(ctx context.Context, keys, fields [][]byte, hit func(int, []byte)) error {
	gets := make(rueidis.Commands, len(keys))
	for i, key := range keys {
		gets[i] = s.client.B().Hget().Key(rueidis.BinaryString(key)).Field(rueidis.BinaryString(fields[i])).Build()
	}
	return s.readAll(ctx, gets, hit)
}

func (s *rueidisStore) readAll(ctx context.Context, gets rueidis.Commands, hit func(int, []byte)) error {
	for i, result := range s.client.DoMulti(ctx, gets...) {
		value, found, err := rueidisValue(result)
		if err != nil {
			return err
		}
		if found {
			hit(i, value)
		}
	}
	return nil
}

func (s *rueidisStore) Eval(ctx context.Context, script string, keys, args []string) (*cachev1.Value, error) {
	lua := s.scripts.get(script, func(source string) *rueidis.Lua { return rueidis.NewLuaScript(source) })
	result, err := lua.Exec(ctx, s.client, keys, args).ToAny()
	if err != nil && !rueidis.IsRedisNil(err) {
		return nil, err
	}
	return scriptValue(result), nil
}

func (s *rueidisStore) Close() error {
	s.client.Close()
	return nil
}

func rueidisValue(result rueidis.RedisResult) ([]byte, bool, error) {
	value, err := result.AsBytes()
	if rueidis.IsRedisNil(err) {
		return nil, false, nil
	}
	return value, err == nil, err
}
