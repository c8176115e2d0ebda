package conformance_test

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"
)

// loaders are those of one client's fetch_many calls.
type loaders struct {
	finish chan struct{}

	mu sync.Mutex // guards loaderCounts
	loaderCounts
}

func (l *loaders) add(n int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.Started, l.Running = l.Started+max(n, 0), l.Running+n
	l.Most = max(l.Most, l.Running)
}

func (l *loaders) counts(failedOpen uint64) loaderCounts {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.FailedOpen = int(failedOpen)
	return l.loaderCounts
}

func (g goClient) fetchMany(ctx context.Context, c call) (any, error) {
	loads := [][]string{}
	values, err := g.FetchMany(ctx, c.Keys, milliseconds(c.TTLMs), func(ctx context.Context, keys []string) (map[string][]byte, error) {
		loads = append(loads, slices.Sorted(slices.Values(keys)))
		g.loaders.add(1)
		defer g.loaders.add(-1)
		if c.Held {
			<-g.loaders.finish
		}
		time.Sleep(milliseconds(c.LoadMs))
		if c.Nested != nil {
			if _, err := g.FetchMany(ctx, c.Nested, milliseconds(c.TTLMs), func(_ context.Context, keys []string) (map[string][]byte, error) {
				return valuesOf("inner ", keys, nil), nil
			}); err != nil {
				return nil, err
			}
		}
		if c.LoadFails {
			return nil, errors.New("the loader failed")
		}
		return valuesOf(*c.Value, keys, c.Omit), nil
	})
	return map[string]any{"values": convert(values, toLatin1), "loads": loads}, err
}

func valuesOf(prefix string, keys, omit []string) map[string][]byte {
	values := map[string][]byte{}
	for _, key := range keys {
		if !slices.Contains(omit, key) {
			values[key] = []byte(prefix + key)
		}
	}
	return values
}
