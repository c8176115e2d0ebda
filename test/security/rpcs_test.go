// Package security tests the built server against docs/security.md.
package security

import (
	"context"
	"errors"
	"io"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/reflect/protoreflect"
	"google.golang.org/protobuf/types/dynamicpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
)

var (
	contract   = cachev1.File_slotgate_cache_v1_cache_proto.Services().ByName("CacheService")
	callFields = new(cachev1.Call).ProtoReflect().Descriptor().Oneofs().ByName("request").Fields()
)

// A use is a request and the rights that it needs. A request on one key, or on a
// prefix, takes the last of the keys.
type use struct {
	needs   access.Rights
	request func(keys ...[]byte) proto.Message
}

// uses must cover every RPC: forEachUse checks it against the service descriptor.
var uses = map[string]use{
	"Get": {access.Read, func(keys ...[]byte) proto.Message {
		return &cachev1.GetRequest{Key: last(keys)}
	}},
	"MGet": {access.Read, func(keys ...[]byte) proto.Message {
		return &cachev1.MGetRequest{Keys: keys, AllowPartial: true}
	}},
	"Set": {access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.SetRequest{Key: last(keys), Value: []byte("1")}
	}},
	"MSet": {access.Write, func(keys ...[]byte) proto.Message {
		request := &cachev1.MSetRequest{AllowPartial: true}
		for _, key := range keys {
			request.Entries = append(request.Entries, &cachev1.Entry{Key: key, Value: []byte("1")})
		}
		return request
	}},
	"Delete": {access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.DeleteRequest{Keys: keys, AllowPartial: true}
	}},
	"Expire": {access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.ExpireRequest{Key: last(keys), Expiry: &cachev1.ExpireRequest_Persist{Persist: true}}
	}},
	"Increment": {access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.IncrementRequest{Key: last(keys)}
	}},
	"GetOrLease": {access.Read | access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.GetOrLeaseRequest{Key: last(keys)}
	}},
	"ReleaseLease": {access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.ReleaseLeaseRequest{Key: last(keys), Lease: []byte("lease")}
	}},
	"MGetOrLease": {access.Read | access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.MGetOrLeaseRequest{Keys: keys, Lease: make([]byte, 16), NoWait: true}
	}},
	"UpdateLeases": {access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.UpdateLeasesRequest{Release: keys[:len(keys)/2], Renew: keys[len(keys)/2:], Lease: []byte("another caller's lease")}
	}},
	"Execute of a read": {access.Commands | access.Read, func(keys ...[]byte) proto.Message {
		return &cachev1.ExecuteRequest{Commands: []*cachev1.Command{{Words: append([][]byte{[]byte("MGET")}, keys...)}}}
	}},
	"Execute of a transaction": {access.Commands | access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.ExecuteRequest{Commands: []*cachev1.Command{{Words: append([][]byte{[]byte("DEL")}, keys...)}}, Atomic: true}
	}},
	"Scan": {access.Scan | access.Read, func(keys ...[]byte) proto.Message {
		return &cachev1.ScanRequest{Prefix: last(keys)}
	}},
	"DeletePrefix": {access.Scan | access.Write, func(keys ...[]byte) proto.Message {
		return &cachev1.DeletePrefixRequest{Prefix: last(keys)}
	}},
	"Eval by name": {access.NamedScripts, func(keys ...[]byte) proto.Message {
		return &cachev1.EvalRequest{Name: "touch", Keys: keys}
	}},
	"Eval of source": {access.ArbitraryScripts, func(keys ...[]byte) proto.Message {
		return &cachev1.EvalRequest{Script: touchScript, Keys: keys}
	}},
}

const touchScript = "return redis.call('SET', KEYS[1], 1)"

func last(keys [][]byte) []byte { return keys[len(keys)-1] }

func keys(names ...string) [][]byte {
	keys := make([][]byte, len(names))
	for i, name := range names {
		keys[i] = []byte(name)
	}
	return keys
}

// A route is one way to send one kind of request.
type route struct {
	takes protoreflect.MessageDescriptor
	send  func(context.Context, *grpc.ClientConn, proto.Message) outcome
}

// routes returns every unary RPC and every kind of call in Multiplex, by name.
func routes(t *testing.T) map[string]route {
	routes := map[string]route{}
	for i := range contract.Methods().Len() {
		switch method := contract.Methods().Get(i); {
		case method.Name() == "Multiplex":
		case method.IsStreamingClient() || method.IsStreamingServer():
			t.Errorf("no test guards the stream %s", method.Name())
		default:
			path := "/" + string(contract.FullName()) + "/" + string(method.Name())
			routes[string(method.Name())] = route{method.Input(), func(ctx context.Context, conn *grpc.ClientConn, request proto.Message) outcome {
				return outcomeOf(conn.Invoke(ctx, path, request, dynamicpb.NewMessage(method.Output())))
			}}
		}
	}
	for i := range callFields.Len() {
		field := callFields.Get(i)
		if field.Name() == "ping" { // It touches no key, and needs no right.
			continue
		}
		routes["Multiplex."+string(field.Name())] = route{field.Message(), func(ctx context.Context, conn *grpc.ClientConn, request proto.Message) outcome {
			ctx, cancel := context.WithCancel(ctx)
			defer cancel()
			stream, err := cachev1.NewCacheServiceClient(conn).Multiplex(ctx)
			if err != nil {
				return outcomeOf(err)
			}
			return exchange(stream, request)[0]
		}}
	}
	return routes
}

// forEachUse runs test for every use on every route that takes its request.
func forEachUse(t *testing.T, test func(*testing.T, route, use)) {
	for routeName, route := range routes(t) {
		covered := false
		for useName, use := range uses {
			if use.request(nil).ProtoReflect().Descriptor() == route.takes {
				covered = true
				t.Run(routeName+"/"+useName, func(t *testing.T) { test(t, route, use) })
			}
		}
		if !covered {
			t.Errorf("no use says which rights %s needs", routeName)
		}
	}
}

// exchange sends requests in one message, and returns their outcomes in order.
func exchange(stream cachev1.CacheService_MultiplexClient, requests ...proto.Message) []outcome {
	message := new(cachev1.MultiplexRequest)
	for id, request := range requests {
		call := &cachev1.Call{Id: uint64(id)}
		for i := range callFields.Len() {
			if field := callFields.Get(i); field.Message() == request.ProtoReflect().Descriptor() {
				call.ProtoReflect().Set(field, protoreflect.ValueOfMessage(request.ProtoReflect()))
			}
		}
		message.Calls = append(message.Calls, call)
	}
	err := stream.Send(message)
	if errors.Is(err, io.EOF) { // The stream has ended, and Recv tells why.
		err = nil
	}
	answered := map[uint64]*cachev1.Error{}
	for err == nil && len(answered) < len(requests) {
		var response *cachev1.MultiplexResponse
		response, err = stream.Recv()
		for _, reply := range response.GetReplies() {
			answered[reply.Id] = reply.GetError()
		}
	}
	outcomes := make([]outcome, len(requests))
	for id := range outcomes {
		if e, ok := answered[uint64(id)]; ok {
			outcomes[id] = outcome{codes.Code(e.GetCode()), e.GetReason(), e.GetMessage()}
		} else {
			outcomes[id] = outcomeOf(err)
		}
	}
	return outcomes
}

// An outcome is how a call ended, on its own or in a stream.
type outcome struct {
	code    codes.Code
	reason  cachev1.Reason
	message string
}

var (
	served          = outcome{}
	unauthenticated = outcome{code: codes.Unauthenticated, reason: cachev1.Reason_REASON_UNAUTHENTICATED}
	forbidden       = outcome{code: codes.PermissionDenied, reason: cachev1.Reason_REASON_FORBIDDEN}
	overRate        = outcome{code: codes.ResourceExhausted, reason: cachev1.Reason_REASON_OVERLOADED}
	notConnected    = outcome{code: codes.Unavailable}
)

func outcomeOf(err error) outcome {
	reason := cachev1.Reason_value["REASON_"+servertest.Reason(err).GetReason()]
	return outcome{status.Code(err), cachev1.Reason(reason), status.Convert(err).Message()}
}

func (o outcome) is(want outcome) bool { return o.code == want.code && o.reason == want.reason }

func (o outcome) expect(t *testing.T, what string, want outcome) {
	t.Helper()
	if !o.is(want) {
		t.Errorf("%s: got %v %v %q, want %v %v", what, o.code, o.reason, o.message, want.code, want.reason)
	}
}
