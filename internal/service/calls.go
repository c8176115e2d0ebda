package service

import cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"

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
		c.getReply.Get, err = &c.gotten, c.fillGetResponse(r.Get, &c.gotten)
		c.reply.Response = &c.getReply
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
