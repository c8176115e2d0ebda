package service

import cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"

// A streamCall is one call of a stream, with room for all that it needs.
type streamCall struct {
	job
	request cachev1.Call
	reply   cachev1.Reply
	method  Method
	err     error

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

func (c *streamCall) decode(limits *Limits, wire []byte) {
	c.method = Multiplex
	if hasField(wire, getField) { // vtprotobuf fills in a oneof that is already there.
		c.request.Request, c.get.call.Get = &c.get.call, &c.get.request
	}
	if c.err = limits.decode(&c.request, wire, 2); c.err != nil {
		c.request.Id = idOf(wire)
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

// plan plans the call as the RPC of its name would.
func (c *streamCall) plan() (err error) {
	switch r := c.request.Request.(type) {
	case *cachev1.Call_Get:
		c.method, err = Get, c.planGet(r.Get)
	case *cachev1.Call_Set:
		c.method, err = Set, c.planSet(r.Set)
	case *cachev1.Call_Mget:
		c.method, err = MGet, c.planMGet(r.Mget)
	case *cachev1.Call_Eval:
		c.method, err = Eval, c.planEval(r.Eval)
	case *cachev1.Call_Mset:
		c.method, err = MSet, c.planMSet(r.Mset)
	case *cachev1.Call_Delete:
		c.method, err = Delete, c.planDelete(r.Delete)
	case *cachev1.Call_Expire:
		c.method, err = Expire, c.planExpire(r.Expire)
	case *cachev1.Call_Increment:
		c.method, err = Increment, c.planIncrement(r.Increment)
	default:
		err = badRequest(field{name: "request"}, "is not set, or is of a kind that this server does not know")
	}
	return err
}

// respond sets the reply as the RPC of the call's name would.
func (c *streamCall) respond() (err error) {
	switch r := c.request.Request.(type) {
	case *cachev1.Call_Get:
		c.get.reply.Get, err = &c.get.response, c.fillGetResponse(r.Get, &c.get.response)
		c.reply.Response = &c.get.reply
	case *cachev1.Call_Set:
		reply := new(cachev1.Reply_Set)
		reply.Set, err = c.setResponse(r.Set)
		c.reply.Response = reply
	case *cachev1.Call_Mget:
		reply := new(cachev1.Reply_Mget)
		reply.Mget, err = c.mgetResponse(r.Mget)
		c.reply.Response = reply
	case *cachev1.Call_Eval:
		reply := new(cachev1.Reply_Eval)
		reply.Eval, err = c.evalResponse(r.Eval)
		c.reply.Response = reply
	case *cachev1.Call_Mset:
		reply := new(cachev1.Reply_Mset)
		reply.Mset, err = c.msetResponse(r.Mset)
		c.reply.Response = reply
	case *cachev1.Call_Delete:
		reply := new(cachev1.Reply_Delete)
		reply.Delete, err = c.deleteResponse(r.Delete)
		c.reply.Response = reply
	case *cachev1.Call_Expire:
		reply := new(cachev1.Reply_Expire)
		reply.Expire, err = c.expireResponse(r.Expire)
		c.reply.Response = reply
	case *cachev1.Call_Increment:
		reply := new(cachev1.Reply_Increment)
		reply.Increment, err = c.incrementResponse(r.Increment)
		c.reply.Response = reply
	}
	return err
}
