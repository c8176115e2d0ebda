package client

import (
	"context"
	"fmt"
	"slices"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A ReadOption changes a Get or MGet.
type ReadOption struct{ eventual bool }

// Eventual lets a replica or the server's near cache answer, perhaps with a
// value that is slightly out of date.
func Eventual() ReadOption { return ReadOption{eventual: true} }

func consistency(options []ReadOption) cachev1.Consistency {
	if slices.Contains(options, Eventual()) {
		return cachev1.Consistency_CONSISTENCY_EVENTUAL
	}
	return cachev1.Consistency_CONSISTENCY_UNSPECIFIED
}

// Get reads one key. A miss is not an error.
func (c *Client) Get(ctx context.Context, key string, options ...ReadOption) (value []byte, found bool, err error) {
	request := &cachev1.GetRequest{Key: []byte(key), Consistency: consistency(options)}
	response, err := operation[cachev1.GetResponse]{
		effect:   read,
		method:   cachev1.CacheService_Get_FullMethodName,
		request:  request,
		call:     &cachev1.Call{Request: &cachev1.Call_Get{Get: request}},
		response: (*cachev1.Reply).GetGet,
	}.invoke(ctx, c)
	if !response.GetFound() {
		return nil, false, err
	}
	return append([]byte{}, response.GetValue()...), true, nil
}

// MGet reads keys of any slots and returns their values in the same order. A
// miss is nil; an empty value is empty but not nil.
func (c *Client) MGet(ctx context.Context, keys []string, options ...ReadOption) ([][]byte, error) {
	request := &cachev1.MGetRequest{Keys: keyBytes(keys), Consistency: consistency(options)}
	response, err := operation[cachev1.MGetResponse]{
		effect:   read,
		method:   cachev1.CacheService_MGet_FullMethodName,
		request:  request,
		call:     &cachev1.Call{Request: &cachev1.Call_Mget{Mget: request}},
		response: (*cachev1.Reply).GetMget,
	}.invoke(ctx, c)
	if err != nil {
		return nil, err
	}
	items := response.GetItems()
	if len(items) != len(keys) {
		return nil, &Error{Code: codes.Internal, Message: fmt.Sprintf("the reply has %d items for %d keys", len(items), len(keys))}
	}
	values := pack(items, (*cachev1.Item).GetValue)
	for i, item := range items {
		if !item.GetFound() {
			values[i] = nil
		}
	}
	return values, nil
}

func keyBytes(keys []string) [][]byte {
	return pack(keys, func(key string) string { return key })
}

// pack copies the bytes of all elements into one allocation. Appending to one
// of the copies does not reach the next.
func pack[E any, B string | []byte](elements []E, bytesOf func(E) B) [][]byte {
	size := 0
	for _, element := range elements {
		size += len(bytesOf(element))
	}
	slab := make([]byte, 0, size)
	copies := make([][]byte, len(elements))
	for i, element := range elements {
		start := len(slab)
		slab = append(slab, bytesOf(element)...)
		copies[i] = slices.Clip(slab[start:])
	}
	return copies
}
