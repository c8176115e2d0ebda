package service

import (
	"context"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// multiplexed is the table of the RPCs that Multiplex carries.
//
// To add an RPC, declare it in cache.proto and write rpc_NAME.go, with an rpc
// value and a handler that calls its unary method. If Call has a field for it,
// add a row here. An RPC whose commands depend on earlier replies has an ordinary
// handler instead, which uses Service.newRequest for each step.
var multiplexed = []multiplexable{
	&getRPC,
	&setRPC,
	&mgetRPC,
	&evalRPC,
	&msetRPC,
	&deleteRPC,
	&expireRPC,
	&incrementRPC,
	&executeRPC,
}

// An rpc describes an RPC whose commands are all known at the start. The same two
// steps serve it as a unary RPC and as a call inside Multiplex.
type rpc[Request, Response any] struct {
	name protoreflect.Name
	// build validates the request, declares the rights that it needs, and adds
	// its commands. If it waits for anything, it must stop at r.Deadline and set
	// r.waited. If r.mustNotWait is set, it returns errMustWait instead.
	build func(ctx context.Context, r *request, req *Request) error
	// respond turns the commands' replies into the response.
	respond func(r *request, req *Request) (*Response, error)

	// feature, if not empty, announces in the header slotgate-features that Multiplex
	// carries the RPC. Those that Multiplex has always carried have none.
	feature string
	// fromCall and toReply are nil if Multiplex does not carry the RPC.
	fromCall func(*cachev1.Call) *Request
	toReply  func(*cachev1.Reply, *Response)
}

// unary serves one unary call.
func (d *rpc[Request, Response]) unary(ctx context.Context, s *Service, req *Request) (*Response, error) {
	now := time.Now()
	r := s.newRequest(ctx, s.timeLimit(ctx, now, 0))
	defer r.Release()
	if err := r.authorize(d.build(ctx, r, req)); err != nil {
		return nil, err
	}
	r.sampleHotKeys()
	if r.waited {
		now = time.Now()
	}
	r.run(ctx, now)
	response, err := d.respond(r, req)
	if r.Span != nil || r.failed != nil {
		r.reportResult(ctx, Method(d.descriptor().Index()), traceHeaders{rpc: ctx})
	}
	return response, r.outcome(err)
}

// multiplexable is an rpc without its type parameters, as Multiplex uses it.
type multiplexable interface {
	descriptor() protoreflect.MethodDescriptor
	featureName() string
	buildCall(ctx context.Context, c *streamCall) error
	respondToCall(c *streamCall) error
}

func (d *rpc[Request, Response]) descriptor() protoreflect.MethodDescriptor {
	return methodDescriptors.ByName(d.name)
}

func (d *rpc[Request, Response]) featureName() string { return d.feature }

func (d *rpc[Request, Response]) buildCall(ctx context.Context, c *streamCall) error {
	return d.build(ctx, &c.request, d.fromCall(&c.call))
}

func (d *rpc[Request, Response]) respondToCall(c *streamCall) error {
	response, err := d.respond(&c.request, d.fromCall(&c.call))
	if err == nil {
		d.toReply(&c.reply, response)
	}
	return err
}

// A row is an entry of multiplexed, with its index in the service descriptor.
type row struct {
	rpc    multiplexable
	method Method
}

// rowOfField finds a row by the number of its field in Call.request. A field
// belongs to the RPC that takes a message of its type.
var rowOfField = func() (rows [maxCallField + 1]row) {
	fields := new(cachev1.Call).ProtoReflect().Descriptor().Oneofs().ByName("request").Fields()
	for _, rpc := range multiplexed {
		for i := range fields.Len() {
			if method := rpc.descriptor(); fields.Get(i).Message() == method.Input() {
				rows[fields.Get(i).Number()] = row{rpc, Method(method.Index())}
			}
		}
	}
	return rows
}()

// maxCallField is the highest field number that Call.request may use.
const maxCallField = 31
