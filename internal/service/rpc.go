package service

import (
	"context"
	"errors"
	"time"

	"google.golang.org/protobuf/reflect/protoreflect"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// multiplexed is the table of the RPCs that Multiplex carries.
//
// To add an RPC, declare it in cache.proto, with a field in Call and in Reply, and add a
// row here. Write rpc_NAME.go, with an rpc value and a handler that calls its unary
// method. An RPC whose commands depend on earlier replies has a steppedRPC instead.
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
	&getOrLeaseRPC,
	&releaseLeaseRPC,
	&mgetOrLeaseRPC,
	&updateLeasesRPC,
	&scanRPC,
	&deletePrefixRPC,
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
	// buildCall builds and authorizes the commands of c, or returns errStepped.
	buildCall(ctx context.Context, c *streamCall) error
	respondToCall(c *streamCall) error
}

func (d *rpc[Request, Response]) descriptor() protoreflect.MethodDescriptor {
	return methodDescriptors.ByName(d.name)
}

func (d *rpc[Request, Response]) buildCall(ctx context.Context, c *streamCall) error {
	if err := c.authorize(d.build(ctx, &c.request, d.fromCall(&c.call))); err != nil {
		return err
	}
	c.sampleHotKeys()
	return nil
}

func (d *rpc[Request, Response]) respondToCall(c *streamCall) error {
	response, err := d.respond(&c.request, d.fromCall(&c.call))
	if err == nil {
		d.toReply(&c.reply, response)
	}
	return err
}

// A steppedRPC describes an RPC whose commands depend on earlier replies. Its handler uses
// Service.newRequest for each step. Inside Multiplex, it runs on a goroutine of its own.
type steppedRPC[Request, Response any] struct {
	name     protoreflect.Name
	handler  func(*Service, context.Context, *Request) (*Response, error)
	fromCall func(*cachev1.Call) *Request
	toReply  func(*cachev1.Reply, *Response)
}

var errStepped = errors.New("the call takes several steps")

// stepped is a steppedRPC without its type parameters.
type stepped interface {
	runCall(ctx context.Context, c *streamCall) error
}

func (d *steppedRPC[Request, Response]) descriptor() protoreflect.MethodDescriptor {
	return methodDescriptors.ByName(d.name)
}

func (*steppedRPC[Request, Response]) buildCall(context.Context, *streamCall) error {
	return errStepped
}

func (*steppedRPC[Request, Response]) respondToCall(*streamCall) error { return errStepped }

func (d *steppedRPC[Request, Response]) runCall(ctx context.Context, c *streamCall) error {
	response, err := d.handler(c.service, ctx, d.fromCall(&c.call))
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
