package main

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/configfile"
)

type setCmd struct {
	Key   verbatim `arg:"" help:"The key."`
	Value verbatim `arg:"" default:"-" help:"The value; standard input if it is - or left out. Put -- before one that looks like a flag."`
	writeFlags
	TTL       *lifetime `env:"-" xor:"expiry" placeholder:"DURATION" help:"Expire the key after this long, such as 90s, 12h or 7d."`
	KeepTTL   bool      `env:"-" xor:"expiry" help:"Keep the key's time to live."`
	IfAbsent  bool      `env:"-" xor:"condition" help:"Fail if the key exists."`
	IfPresent bool      `env:"-" xor:"condition" help:"Fail unless the key exists."`
	IfEquals  *verbatim `env:"-" xor:"condition" placeholder:"OLD" help:"Fail unless the key holds this value."`
}

func (c *setCmd) Run(ctx context.Context) (err error) {
	request := &cachev1.SetRequest{Key: []byte(c.Key), Value: []byte(c.Value), Idempotent: c.Idempotent}
	if c.Value == "-" {
		if request.Value, err = c.console().ReadInput(ctx); err != nil {
			return err
		}
	}
	switch {
	case c.TTL != nil:
		request.Expiry = &cachev1.SetRequest_Ttl{Ttl: c.TTL.proto()}
	case c.KeepTTL:
		request.Expiry = &cachev1.SetRequest_KeepTtl{KeepTtl: true}
	}
	switch {
	case c.IfAbsent:
		request.Condition = &cachev1.SetRequest_IfAbsent{IfAbsent: true}
	case c.IfPresent:
		request.Condition = &cachev1.SetRequest_IfPresent{IfPresent: true}
	case c.IfEquals != nil:
		request.Condition = &cachev1.SetRequest_IfEquals{IfEquals: []byte(*c.IfEquals)}
	}
	return c.console().Set(ctx, request)
}

// proto returns nil for a time to live that was not given.
func (l *lifetime) proto() *durationpb.Duration {
	if l == nil {
		return nil
	}
	return durationpb.New(time.Duration(*l))
}

type msetCmd struct {
	Pairs []verbatim `arg:"" name:"key-and-value" help:"A key, its value, the next key, and so on."`
	writeFlags
	TTL *lifetime `env:"-" placeholder:"DURATION" help:"Expire the keys after this long, such as 90s, 12h or 7d."`
}

func (c *msetCmd) Validate() error {
	if len(c.Pairs)%2 != 0 {
		return errors.New("the last key has no value")
	}
	return c.callFlags.Validate()
}

func (c *msetCmd) Run(ctx context.Context) error {
	request := &cachev1.MSetRequest{Idempotent: c.Idempotent}
	for pair := range slices.Chunk(allBytes(c.Pairs), 2) {
		request.Entries = append(request.Entries, &cachev1.Entry{Key: pair[0], Value: pair[1], Ttl: c.TTL.proto()})
	}
	return c.console().MSet(ctx, request)
}

type incrCmd struct {
	Key   verbatim `arg:"" help:"The counter's key. A counter starts at zero."`
	Delta int64    `arg:"" default:"1" help:"What to add. It may be negative."`
	callFlags
	TTL *lifetime `env:"-" placeholder:"DURATION" help:"Expire the key after this long, if this call creates it."`
}

func (c *incrCmd) Run(ctx context.Context) error {
	return c.console().Increment(ctx, &cachev1.IncrementRequest{Key: []byte(c.Key), Delta: &c.Delta, Ttl: c.TTL.proto()})
}

type expireCmd struct {
	Key verbatim `arg:"" help:"The key."`
	TTL verbatim `arg:"" optional:"" name:"ttl" help:"Seconds, or a duration such as 90s, 12h or 7d."`
	writeFlags
	Persist bool `env:"-" help:"Remove the key's time to live."`
}

func (c *expireCmd) Validate() error {
	if (c.TTL != "") == c.Persist {
		return errors.New("give either <ttl> or --persist")
	}
	return c.callFlags.Validate()
}

func (c *expireCmd) Run(ctx context.Context) error {
	request := &cachev1.ExpireRequest{Key: []byte(c.Key), Idempotent: c.Idempotent, Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}
	if !c.Persist {
		text := string(c.TTL)
		if _, err := configfile.ParseCount(text); err == nil { // A bare number is seconds, as in Redis.
			text += "s"
		}
		ttl, err := configfile.ParseDuration(text)
		if err != nil {
			return misuse{fmt.Errorf("<ttl>: %w", err)}
		}
		request.Expiry = &cachev1.ExpireRequest_Ttl{Ttl: durationpb.New(ttl)}
	}
	return c.console().Expire(ctx, request)
}

type delCmd struct {
	Keys []verbatim `arg:"" optional:"" name:"key" help:"Keys, which may be in different slots."`
	writeFlags
	Prefix *verbatim `env:"-" placeholder:"PREFIX" help:"Delete every key that begins with this, on all shards. It is not a pattern."`
	DryRun bool      `env:"-" help:"With --prefix: list the keys, and delete nothing."`
}

func (c *delCmd) Validate() error {
	switch {
	case (c.Prefix != nil) == (len(c.Keys) > 0):
		return errors.New("give either keys or --prefix")
	case c.Prefix == nil && c.DryRun:
		return errors.New("--dry-run needs --prefix")
	case c.Prefix != nil && *c.Prefix == "":
		return errors.New("--prefix is empty, which would delete every key")
	case c.Prefix != nil && strings.HasPrefix(string(*c.Prefix), "--dry"):
		return errors.New("--prefix has no value")
	}
	return c.callFlags.Validate()
}

func (c *delCmd) Run(ctx context.Context) error {
	switch {
	case c.Prefix == nil:
		return c.console().Delete(ctx, &cachev1.DeleteRequest{Keys: allBytes(c.Keys), Idempotent: c.Idempotent})
	case c.DryRun:
		return c.console().PreviewDeletePrefix(ctx, []byte(*c.Prefix))
	}
	return c.console().DeletePrefix(ctx, []byte(*c.Prefix))
}
