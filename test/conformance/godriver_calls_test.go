package conformance_test

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	slotgate "github.com/slotgate/slotgate/client"
)

// perform makes the call, and returns its result in a form for encoding/json.
func (g goClient) perform(ctx context.Context, c call) (any, error) {
	var (
		key, keys = fromLatin1(*cmp.Or(c.Key, new(""))), convert(c.Keys, fromLatin1)
		value     = latin1Bytes(*cmp.Or(c.Value, new(strings.Repeat("x", c.Size))))
		ttl       = milliseconds(c.TTLMs)
		reading   = append(only(c.Eventual, slotgate.Eventual()), only(c.SkipLocal, slotgate.SkipLocal())...)
	)
	switch c.Op {
	case "get":
		value, _, err := g.Get(ctx, key, reading...)
		return toLatin1(value), err
	case "local_cache_stats":
		stats := g.LocalCacheStats()
		return map[string]any{"hits": stats.Hits, "misses": stats.Misses, "bytes": stats.Bytes}, nil
	case "await_change":
		for ctx.Err() == nil {
			if got, _, err := g.Get(ctx, key); err != nil || !bytes.Equal(got, value) {
				return toLatin1(got), err
			}
		}
		return toLatin1(value), nil
	case "wait_ready":
		return nil, g.WaitReady(ctx)
	case "mget_with_ttl":
		items, err := g.MGetWithTTL(ctx, keys)
		return convert(items, itemWithTTL), err
	case "mget":
		if c.Partial {
			items, err := g.MGetPartial(ctx, keys, reading...)
			return convert(items, partialItem), err
		}
		values, err := g.MGet(ctx, keys, reading...)
		return convert(values, toLatin1), err
	case "set":
		return g.Set(ctx, key, value, ttl, setOptions(c)...)
	case "mset":
		entries := map[string][]byte{}
		for key, value := range c.Entries {
			entries[fromLatin1(key)] = latin1Bytes(value)
		}
		return nil, g.MSet(ctx, entries, ttl, only(c.Idempotent, slotgate.Idempotent())...)
	case "delete":
		return g.Delete(ctx, keys, only(c.Idempotent, slotgate.Idempotent())...)
	case "expire":
		return g.Expire(ctx, key, ttl)
	case "persist":
		return g.Persist(ctx, key)
	case "increment":
		delta, _ := strconv.ParseInt(cmp.Or(c.Delta, "1"), 10, 64)
		n, err := g.Increment(ctx, key, delta, ttl)
		return fmt.Sprint(n), err
	case "eval":
		script := slotgate.Script{Source: c.Script, ReadOnly: c.ReadOnly, Idempotent: c.Idempotent}
		result, err := g.Eval(ctx, script, keys, convert(c.Args, latin1Bytes)...)
		return valueJSON(result), err
	case "execute":
		return g.execute(ctx, c)
	case "scan":
		return g.scan(ctx, c)
	case "delete_prefix":
		return g.DeletePrefix(ctx, fromLatin1(c.Prefix))
	case "fetch_many":
		return g.fetchMany(ctx, c)
	case "loaders":
		return g.loaders.counts(g.FailOpenLoads()), nil
	case "finish_loads":
		close(g.loaders.finish)
		return nil, nil
	case "fetch":
		loaded := false
		fetched, err := g.Fetch(ctx, key, ttl, func(context.Context) ([]byte, error) {
			loaded = true
			time.Sleep(milliseconds(c.LoadMs))
			if c.LoadFails {
				return nil, errors.New("the loader failed")
			}
			return value, nil
		})
		return map[string]any{"value": toLatin1(fetched), "loaded": loaded}, err
	}
	panic("unknown op " + c.Op)
}

func itemWithTTL(item slotgate.Item) any {
	switch {
	case item.Value == nil:
		return nil
	case item.TTL == 0:
		return map[string]any{"value": toLatin1(item.Value), "ttl_ms": nil}
	}
	return map[string]any{"value": toLatin1(item.Value), "ttl_ms": item.TTL.Milliseconds()}
}

func partialItem(item slotgate.Item) any {
	if item.Err != nil {
		return map[string]string{"error": reasonName(slotgate.ReasonOf(item.Err))}
	}
	return toLatin1(item.Value)
}

func setOptions(c call) (options []slotgate.SetOption) {
	options = append(options, only(c.KeepTTL, slotgate.KeepTTL())...)
	options = append(options, only(c.IfAbsent, slotgate.IfAbsent())...)
	options = append(options, only(c.IfPresent, slotgate.IfPresent())...)
	if c.IfEquals != nil {
		options = append(options, slotgate.IfEquals(latin1Bytes(*c.IfEquals)))
	}
	return append(options, only[slotgate.SetOption](c.Idempotent, slotgate.Idempotent())...)
}

func (g goClient) execute(ctx context.Context, c call) ([]any, error) {
	commands := convert(c.Commands, func(words []string) slotgate.Command { return convert(words, fromLatin1) })
	options := append(only(c.Atomic, slotgate.Atomic()), only[slotgate.ExecuteOption](c.Idempotent, slotgate.Idempotent())...)
	results, err := g.Execute(ctx, commands, options...)
	return convert(results, func(r slotgate.Result) any {
		if r.Err != nil {
			return map[string]string{"error": reasonName(slotgate.ReasonOf(r.Err))}
		}
		return valueJSON(r.Value)
	}), err
}

func (g goClient) scan(ctx context.Context, c call) ([]*string, error) {
	keys := []*string{}
	for key, err := range g.Scan(ctx, fromLatin1(c.Prefix)) {
		if err != nil {
			return nil, err
		}
		keys = append(keys, toLatin1([]byte(key)))
	}
	return keys, nil
}

func valueJSON(value *cachev1.Value) any {
	switch kind := value.GetKind().(type) {
	case *cachev1.Value_Integer:
		return map[string]string{"integer": fmt.Sprint(kind.Integer)}
	case *cachev1.Value_Data:
		return toLatin1(append([]byte{}, kind.Data...))
	case *cachev1.Value_Status:
		return kind.Status
	case *cachev1.Value_List:
		return convert(kind.List.GetValues(), valueJSON)
	}
	return nil
}

// only returns a list that holds option if it is wanted.
func only[O any](wanted bool, option O) []O {
	if wanted {
		return []O{option}
	}
	return nil
}

func convert[A, B any](elements []A, to func(A) B) []B {
	converted := make([]B, len(elements))
	for i, element := range elements {
		converted[i] = to(element)
	}
	return converted
}

func latin1Bytes(text string) []byte {
	data := make([]byte, 0, len(text))
	for _, r := range text {
		data = append(data, byte(r))
	}
	return data
}

func fromLatin1(text string) string { return string(latin1Bytes(text)) }

func toLatin1(data []byte) *string {
	if data == nil {
		return nil
	}
	return new(string(convert(data, func(b byte) rune { return rune(b) })))
}
