package main

import (
	"cmp"
	"context"
	"errors"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

type getCmd struct {
	Key verbatim `arg:"" help:"The key. A pipe gets its value byte for byte, with no line end."`
	readFlags
	WithTTL bool `env:"-" help:"Also show the remaining time to live."`
}

func (c *getCmd) Run(ctx context.Context) error {
	return c.console().Get(ctx, &cachev1.GetRequest{Key: []byte(c.Key), Consistency: c.consistency(), WithTtl: c.WithTTL})
}

type mgetCmd struct {
	Keys []verbatim `arg:"" name:"key" help:"Keys, which may be in different slots."`
	readFlags
}

func (c *mgetCmd) Run(ctx context.Context) error {
	return c.console().MGet(ctx, &cachev1.MGetRequest{Keys: allBytes(c.Keys), Consistency: c.consistency()})
}

type ttlCmd struct {
	Key verbatim `arg:"" help:"The key. As in Redis, the result is in seconds: -1 for no expiry, and -2 for no key."`
	callFlags
}

func (c *ttlCmd) Run(ctx context.Context) error { return c.console().TTL(ctx, []byte(c.Key)) }

type scanCmd struct {
	Prefix verbatim `arg:"" optional:"" help:"The start of the keys, taken literally: it is not a pattern. All keys if left out."`
	callFlags
	PrefixFlag verbatim `env:"-" name:"prefix" placeholder:"PREFIX" help:"The same as the argument."`
	Limit      int      `env:"-" placeholder:"N" help:"Stop after this many keys."`
}

func (c *scanCmd) Validate() error {
	if c.Prefix != "" && c.PrefixFlag != "" {
		return errors.New("give either <prefix> or --prefix")
	}
	if c.Limit < 0 {
		return errors.New("--limit must not be negative")
	}
	return c.callFlags.Validate()
}

func (c *scanCmd) Run(ctx context.Context) error {
	return c.console().Scan(ctx, []byte(cmp.Or(c.Prefix, c.PrefixFlag)), c.Limit)
}
