package routing

import (
	"bytes"
	"slices"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

// plainReply returns the entry's reply if it is a success that needs no further
// checks, and otherwise nil. It is the fast path for almost all commands: classify
// would decide to deliver every reply that it returns.
func (h *hop) plainReply(entry *hopEntry) *resp.Value {
	class := entry.Spec.class
	if int(entry.request) >= h.Answered ||
		class != builtin && (class != userCommand || h.conn == cluster.ReplicaConn || h.Commands[entry.request].Miscounted) {
		return nil
	}
	switch command := &h.Commands[entry.reply]; command.Reply.Kind {
	case resp.String, resp.Status, resp.Integer:
		if h.asksForTTL(entry) {
			command.Reply.Int = h.ttlAfter(entry.request)
		}
		return &command.Reply
	case resp.Null:
		if command.Dropped == nil && !entry.grouped && h.conn != cluster.ReplicaConn {
			return &command.Reply
		}
	}
	return nil
}

// ttlAfter returns the reply to the PTTL that follows a command, or 0 if the key is gone or there is none.
func (h *hop) ttlAfter(request int32) int64 {
	if ttl := &h.Commands[request+1].Reply; int(request)+1 < h.Answered && ttl.Kind == resp.Integer && ttl.Int >= -1 {
		return ttl.Int
	}
	return 0
}

// outcomeOf collects what happened to an entry of a hop that is over. err says
// why not all commands were answered.
func (h *hop) outcomeOf(entry *hopEntry, err error) outcome {
	state := entry.state()
	o := outcome{
		from: h.node.Addr, conn: h.conn, err: err,
		leftOut: entry.request == notEncoded && err == nil,
		sent:    int(entry.request) < h.Sent, resent: state.resent,
		grouped: entry.grouped, isPart: entry.isQueuePart(), withSource: entry.withSource,
		otherHopInflight: entry.inflightHops > 0,
	}
	switch {
	case int(entry.request) >= h.Answered:
		o.alone = h.Alone && h.encoded == 1
		o.cutAloneBefore = o.alone && state.cutNode == h.node && h.node.UpSince(lastingConn(h.conn), state.cutAloneAt)
	case h.Commands[entry.request].Miscounted:
		o.miscounted = true
	case entry.Spec.class == transaction:
		if !o.readRefusal(h.Commands[entry.reply : entry.request+1]) {
			o.readList(h.elementsOf(entry.request))
		}
	case entry.Spec.class == nodeQuery:
		o.readNodeQuery(h.Commands[entry.reply : entry.request+1])
	case entry.grouped:
		o.readGroup(h, entry)
	default:
		o.read(&h.Commands[entry.reply])
	}
	return o
}

// lastingConn returns the kind of connection that stays open beside those of conn.
func lastingConn(conn cluster.ConnKind) cluster.ConnKind {
	if conn == cluster.ReplicaConn {
		return conn
	}
	return cluster.ReadConn
}

// elementsOf returns the placeholders of the command at an index of the batch.
func (h *hop) elementsOf(index int32) []cluster.WireCommand {
	return h.Commands[index+1:][:h.Commands[index].Elements]
}

func (o *outcome) read(command *cluster.WireCommand) {
	o.dropped = command.Dropped
	if o.dropped == nil {
		o.reply = &command.Reply
	}
}

// readList makes one List of the replies of commands.
func (o *outcome) readList(commands []cluster.WireCommand) {
	list := resp.Value{Kind: resp.List, Elems: make([]resp.Value, len(commands))}
	for i := range commands {
		if o.dropped = commands[i].Dropped; o.dropped != nil {
			return
		}
		list.Elems[i] = commands[i].Reply
	}
	o.reply = &list
}

func isError(command cluster.WireCommand) bool { return command.Reply.Kind == resp.Error }

// readRefusal takes the replies from MULTI to EXEC, and reports whether the node refused
// the transaction. Otherwise it has read nothing.
func (o *outcome) readRefusal(commands []cluster.WireCommand) bool {
	// EXECABORT only says that there was an error. The first one is the cause.
	switch first, exec := slices.IndexFunc(commands, isError), &commands[len(commands)-1]; {
	case first >= 0:
		o.read(&commands[first])
		o.reply.Bytes = bytes.TrimPrefix(o.reply.Bytes, []byte("EXECABORT Transaction discarded because of: "))
		// Without MULTI, the commands were not queued: each ran or failed by itself.
		o.ranWithoutMulti = first == 0 && slices.ContainsFunc(commands, func(c cluster.WireCommand) bool { return !isError(c) })
	case exec.Reply.Kind != resp.List:
		o.miscounted = true
	default:
		return false
	}
	return true
}

// readNodeQuery returns all replies, unless one says that the node cannot serve now.
func (o *outcome) readNodeQuery(commands []cluster.WireCommand) {
	for i := range commands {
		if isError(commands[i]) && isNotServing(cluster.ReplyError(commands[i].Reply.Bytes).Code()) {
			o.read(&commands[i])
			return
		}
	}
	o.readList(commands)
}

func (o *outcome) readGroup(h *hop, entry *hopEntry) {
	whole, verifyNil := entry.request, entry.Spec.Group.verifyNil
	if verifyNil { // See encodeGroup.
		if o.readRefusal(h.Commands[entry.request-3 : entry.request+1]) {
			return
		}
		whole += 2
	}
	if h.Commands[whole].Reply.Kind != resp.List {
		o.read(&h.Commands[whole])
		return
	}
	o.read(&h.Commands[entry.reply])
	if verifyNil && o.reply != nil && o.reply.Kind == resp.Null {
		exists := h.Commands[whole-1].Reply
		o.mayBeWrongType = exists.Kind != resp.Integer || exists.Int != h.countFound(whole)
	}
}

// countFound returns how many keys the MGET with that index found. It keeps the last
// answer, because each miss of the group asks.
func (h *hop) countFound(mget int32) int64 {
	if h.counted.index != mget {
		h.counted.index, h.counted.found = mget, 0
		for _, element := range h.elementsOf(mget) {
			if element.Reply.Kind != resp.Null || element.Dropped != nil {
				h.counted.found++
			}
		}
	}
	return h.counted.found
}
