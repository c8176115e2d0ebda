package service

import (
	"google.golang.org/protobuf/encoding/protowire"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A streamCall is one call of a stream, with room for all that it needs.
type streamCall struct {
	request
	call   cachev1.Call
	reply  cachev1.Reply
	rpc    multiplexable
	method Method
	err    error

	// Room for the parts of a Get, which then allocates nothing.
	get struct {
		call     cachev1.Call_Get
		request  cachev1.GetRequest
		reply    cachev1.Reply_Get
		response cachev1.GetResponse
	}
}

// getField is the number of Call.get.
const getField = 3

var errNoRequest = badRequest(field{name: "request"}, "is not set, or is of a kind that this server does not know")

func (c *streamCall) decode(limits *Limits, wire []byte) {
	c.method = multiplexMethod
	number := requestField(wire)
	if number == getField { // vtprotobuf fills in a oneof that is already there.
		c.call.Request, c.get.call.Get = &c.get.call, &c.get.request
	}
	if c.err = limits.decode(&c.call, wire); c.err != nil {
		c.call.Id = idOf(wire)
	} else if number == 0 {
		c.err = errNoRequest
	} else {
		c.rpc, c.method = rowOfField[number].rpc, rowOfField[number].method
	}
}

// requestField returns the number of a Call's request field, or 0. If there are
// several, the last one counts, as in any protobuf decoder.
func requestField(wire []byte) (found protowire.Number) {
	for {
		number, _, rest, ok := nextField(wire)
		if !ok {
			return found
		}
		if int(number) < len(rowOfField) && rowOfField[number].rpc != nil {
			found = number
		}
		wire = rest
	}
}

// idOf finds the id of a call that cannot be decoded.
func idOf(wire []byte) uint64 {
	var call cachev1.Call
	for {
		_, content, rest, ok := nextField(wire)
		if !ok {
			return call.Id
		}
		if content == nil {
			_ = call.UnmarshalVTUnsafe(wire[:len(wire)-len(rest)]) // A bad field leaves the id as it is.
		}
		wire = rest
	}
}

// respond sets the reply of a call whose commands are complete.
func (c *streamCall) respond() error {
	if c.rpc == multiplexable(&getRPC) {
		c.get.reply.Get, c.reply.Response = &c.get.response, &c.get.reply
		return c.fillGetResponse(c.call.GetGet(), &c.get.response)
	}
	return c.rpc.respondToCall(c)
}
