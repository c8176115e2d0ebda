package peer

import (
	"context"
	"errors"

	"github.com/redis/go-redis/v9"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

type goRedisStore struct {
	*redis.ClusterClient
	single  redis.Cmdable // takes the commands that are not part of a batch
	scripts scriptCache[*redis.Script]
}

func openGoRedis(seeds []string, autoPipeline bool) (Store, error) {
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: seeds})
	s := &goRedisStore{ClusterClient: client, single: client}
	if autoPipeline {
		pipeliner, err := client.AutoPipeline()
		if err != nil {
			return nil, errors.Join(err, client.Close())
		}
		s.single = pipeliner
	}
	return s, nil
}

func (s *goRedisStore) Get(ctx context.Context, key []byte) ([]byte, bool, error) {
	return goRedisValue(s.single.Get(ctx, string(key)))
}

func (s *goRedisStore) Set(ctx context.Context, key, value []byte) error {
	return s.single.Set(ctx, string(key), value, 0).Err()
}

func (s *goRedisStore) MGet(ctx context.Context, keys [][]byte, hit func(int, []byte)) error {
	return s.readAll(ctx, len(keys), hit, func(pipeline redis.Pipeliner, i int) *redis.StringCmd {
		return pipeline.Get(ctx, string(keys[i]))
	})
}

func (s *goRedisStore) HGets(ctx context.Context, keys, fields [][]byte, hit func(int, []byte)) error {
	return s.readAll(ctx, len(keys), hit, func(pipeline redis.Pipeliner, i int) *redis.StringCmd {
		return pipeline.HGet(ctx, string(keys[i]), string(fields[i]))
	})
}

func (s *goRedisStore) readAll(ctx context.Context, count int, hit func(int, []byte), read func(redis.Pipeliner, int) *redis.StringCmd) error {
	pipeline := s.Pipeline()
	gets := make([]*redis.StringCmd, count)
	for i := range gets {
		gets[i] = read(pipeline, i)
	}
	if _, err := pipeline.Exec(ctx); err != nil && !errors.Is(err, redis.Nil) {
		return err
	}
	for i, get := range gets {
		value, found, err := goRedisValue(get)
		if err != nil {
			return err
		}
		if found {
			hit(i, value)
		}
	}
	return nil
}

func (s *goRedisStore) Eval(ctx context.Context, script string, keys, args []string) (*cachev1.Value, error) {
	arguments := make([]any, len(args))
	for i, arg := range args {
		arguments[i] = arg
	}
	result, err := s.scripts.get(script, redis.NewScript).Run(ctx, s.single, keys, arguments...).Result()
	if err != nil && !errors.Is(err, redis.Nil) {
		return nil, err
	}
	return scriptValue(result), nil
}

func goRedisValue(get *redis.StringCmd) ([]byte, bool, error) {
	value, err := get.Bytes()
	if errors.Is(err, redis.Nil) {
		return nil, false, nil
	}
	return value, err == nil, err
}
