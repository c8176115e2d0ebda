package main

import (
	"context"
	"unsafe"

	"github.com/slotgate/slotgate/client"
)

// A reader is a Go library that the load generator calls in its own process.
type reader interface {
	Get(ctx context.Context, key []byte) (value []byte, found bool, err error)
	MGet(ctx context.Context, keys [][]byte, hit func(i int, value []byte)) error
}

// throughGoClient reaches a server through package client, at its defaults.
func throughGoClient(start starter) starter {
	return func(ctx context.Context, bed *testbed) (*endpoint, error) {
		e, err := start(ctx, bed)
		if err != nil {
			return nil, err
		}
		c, err := client.New(e.server.addr)
		if err != nil {
			return nil, err
		}
		bed.onClose(c.Close)
		e.library = clientReader{c}
		return e, nil
	}
}

type clientReader struct{ client *client.Client }

func (r clientReader) Get(ctx context.Context, key []byte) ([]byte, bool, error) {
	return r.client.Get(ctx, asString(key))
}

func (r clientReader) MGet(ctx context.Context, keys [][]byte, hit func(int, []byte)) error {
	names := make([]string, len(keys))
	for i, key := range keys {
		names[i] = asString(key)
	}
	values, err := r.client.MGet(ctx, names)
	for i, value := range values {
		if value != nil {
			hit(i, value)
		}
	}
	return err
}

// asString does not copy key. The rueidis peer gets its keys in the same way.
func asString(key []byte) string { return unsafe.String(unsafe.SliceData(key), len(key)) }
