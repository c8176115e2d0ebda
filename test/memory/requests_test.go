package memory

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// tag puts the keys of the load on one shard. The good caller uses the other, since
// a node that is kept busy fails its callers whatever memory the server has.
const tag = "{load}"

// The keys that the test stores, and the sizes of their values.
const (
	smallKey, smallSize   = tag + "value:small", 12 << 10
	mediumKey, mediumSize = tag + "value:medium", 100 << 10
	largeKey, largeSize   = tag + "value:large", 12 << 20
	leasedKey             = tag + "leased"
	listKey               = tag + "list"
	// longKeys is the prefix of 200 keys of 8 KiB.
	longKeys = tag + "long:"
)

var service = cachev1.File_slotgate_cache_v1_cache_proto.Services().Get(0)

func words(texts ...string) (list [][]byte) {
	for _, text := range texts {
		list = append(list, []byte(text))
	}
	return list
}

// padded adds 8 MiB to a request that has no large field, as a field from a newer contract.
func padded(request proto.Message) proto.Message {
	request.ProtoReflect().SetUnknown(protowire.AppendBytes(protowire.AppendTag(nil, 1000, protowire.BytesType), make([]byte, 8<<20)))
	return request
}

// largeMSet is 48 MiB, which gzip makes a thousand times smaller.
func largeMSet() *cachev1.MSetRequest {
	request, value := new(cachev1.MSetRequest), make([]byte, 1<<20)
	for i := range 48 {
		request.Entries = append(request.Entries, &cachev1.Entry{Key: fmt.Append(nil, tag+"written:", i), Value: value})
	}
	return request
}

// heavyRequests has, for each unary RPC, requests that take much memory: as they
// arrive, when they are decoded, or by their response.
func heavyRequests() map[protoreflect.Name][]proto.Message {
	key, value, manyKeys := []byte(tag+"written"), make([]byte, largeSize), slices.Repeat(words(tag), 100_000)
	execute := func(words [][]byte) proto.Message {
		return &cachev1.ExecuteRequest{Commands: []*cachev1.Command{{Words: words}}}
	}
	return map[protoreflect.Name][]proto.Message{
		"Get": {padded(&cachev1.GetRequest{Key: key}), &cachev1.GetRequest{Key: []byte(largeKey)}},
		"Set": {&cachev1.SetRequest{Key: key, Value: value}},
		"MGet": {
			&cachev1.MGetRequest{Keys: slices.Repeat(words(mediumKey), 300)},
			&cachev1.MGetRequest{Keys: slices.Repeat(words(listKey), 20_000), AllowPartial: true}, // Each item is an error.
		},
		"Eval": {
			&cachev1.EvalRequest{Script: "return 1", Keys: [][]byte{key}, Args: [][]byte{value}},
			&cachev1.EvalRequest{Script: "return redis.call('LRANGE', KEYS[1], 0, -1)", Keys: words(listKey), ReadOnly: true},
		},
		"MSet":         {largeMSet(), &cachev1.MSetRequest{Entries: slices.Repeat([]*cachev1.Entry{{}}, 1_000_000)}},
		"Delete":       {&cachev1.DeleteRequest{Keys: slices.Repeat([][]byte{bytes.Repeat(key, 4<<10)}, 300)}},
		"Expire":       {padded(&cachev1.ExpireRequest{Key: key, Expiry: &cachev1.ExpireRequest_Persist{Persist: true}})},
		"Increment":    {padded(&cachev1.IncrementRequest{Key: []byte(tag + "counter")})},
		"GetOrLease":   {padded(&cachev1.GetOrLeaseRequest{Key: []byte(smallKey)}), &cachev1.GetOrLeaseRequest{Key: []byte(largeKey)}},
		"ReleaseLease": {&cachev1.ReleaseLeaseRequest{Key: key, Lease: value}},
		"MGetOrLease": {
			&cachev1.MGetOrLeaseRequest{Keys: slices.Repeat(words(mediumKey), 300), Lease: make([]byte, 16)},
			&cachev1.MGetOrLeaseRequest{Keys: slices.Repeat(words(listKey), 20_000), Lease: make([]byte, 16)},
		},
		"UpdateLeases": {
			&cachev1.UpdateLeasesRequest{Fill: largeMSet().Entries[:16], Lease: make([]byte, 16)},
			&cachev1.UpdateLeasesRequest{Renew: manyKeys, Lease: make([]byte, 16)},
		},
		"Execute": {
			execute(append(words("SET", tag+"written"), value)), execute(append(words("EXISTS"), manyKeys...)), execute(words("LRANGE", listKey, "0", "-1")),
		},
		"Scan":         {padded(new(cachev1.ScanRequest)), &cachev1.ScanRequest{Prefix: []byte(longKeys)}},
		"DeletePrefix": {padded(&cachev1.DeletePrefixRequest{Prefix: []byte(tag + "none:")})},
	}
}

// multiplexed returns a message that carries request, or nil if Multiplex cannot.
func multiplexed(request proto.Message) *cachev1.MultiplexRequest {
	call := new(cachev1.Call)
	fields := call.ProtoReflect().Descriptor().Fields()
	for i := range fields.Len() {
		if field := fields.Get(i); field.Message() == request.ProtoReflect().Descriptor() {
			call.ProtoReflect().Set(field, protoreflect.ValueOfMessage(request.ProtoReflect()))
			return &cachev1.MultiplexRequest{Calls: []*cachev1.Call{call}}
		}
	}
	return nil
}

func gets(key string, n int) *cachev1.MultiplexRequest {
	call := &cachev1.Call{Request: &cachev1.Call_Get{Get: &cachev1.GetRequest{Key: []byte(key)}}}
	return &cachev1.MultiplexRequest{Calls: slices.Repeat([]*cachev1.Call{call}, n)}
}

func TestEveryRPCHasAHeavyRequest(t *testing.T) {
	requests := heavyRequests()
	for i := range service.Methods().Len() {
		if method := service.Methods().Get(i); method.Name() != "Multiplex" && len(requests[method.Name()]) == 0 {
			t.Errorf("add %s to heavyRequests", method.Name())
		}
	}
}
