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
		return &command.Reply
	case resp.Null:
		if command.Dropped == nil && !entry.grouped && h.conn != cluster.ReplicaConn {
			return &command.Reply
		}
	}
	return nil
}

// outcomeOf collects what happened to an entry of a hop that is over. err says
// why not all commands were answered.
func (h *hop) outcomeOf(entry *hopEntry, err error) outcome {
	state := entry.state()
	o := outcome{
		from: h.node.Addr, conn: h.conn, err: err,
		leftOut: entry.request == notEncoded && err == nil,
		sent:    int(entry.request) < h.Sent, resent: state.resent,
		grouped: entry.grouped, withSource: entry.withSource,
		otherHopInflight: entry.inflightHops > 0,
	}
	switch {
	case int(entry.request) >= h.Answered:
		o.alone = h.Isolated && h.encoded == 1
		o.cutAloneBefore = o.alone && state.cutNode == h.node && h.node.UpSince(sharedConn(h.conn), state.cutAloneAt)
	case h.Commands[entry.request].Miscounted:
		o.miscounted = true
	case entry.Spec.class == transaction:
		o.readTransaction(h.Commands[entry.reply:entry.request], h.Commands[entry.request], h.elementsOf(entry))
	case entry.Spec.class == nodeQuery:
		o.readNodeQuery(h.Commands[entry.reply : entry.request+1])
	case entry.grouped:
		o.readGroup(h, entry)
	default:
		o.read(&h.Commands[entry.reply])
	}
	return o
}

// sharedConn returns the kind of connection that stays open beside those of conn.
func sharedConn(conn cluster.ConnKind) cluster.ConnKind {
	if conn == cluster.ReplicaConn {
		return conn
	}
	return cluster.ReadConn
}

// elementsOf returns the placeholders of the entry's request.
func (h *hop) elementsOf(entry *hopEntry) []cluster.WireCommand {
	return h.Commands[entry.request+1:][:h.Commands[entry.request].Elements]
}

func (o *outcome) read(command *cluster.WireCommand) {
	if o.dropped = command.Dropped; o.dropped == nil {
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

// readTransaction takes the replies to MULTI and the queued commands, to EXEC, and
// the elements of the latter.
func (o *outcome) readTransaction(queued []cluster.WireCommand, exec cluster.WireCommand, elements []cluster.WireCommand) {
	// EXECABORT only says that there was an error. The first one is the cause.
	switch first := slices.IndexFunc(queued, isError); {
	case first >= 0:
		o.read(&queued[first])
		// Without MULTI, the commands were not queued: each ran or failed by itself.
		o.ranWithoutMulti = first == 0 && slices.ContainsFunc(queued, func(c cluster.WireCommand) bool { return !isError(c) })
	case exec.Reply.Kind == resp.List:
		o.readList(elements)
	default:
		exec.Reply.Bytes = bytes.TrimPrefix(exec.Reply.Bytes, []byte("EXECABORT Transaction discarded because of: "))
		o.read(&exec)
	}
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
	if whole := &h.Commands[entry.request]; whole.Reply.Kind != resp.List || whole.Reply.Elems != nil {
		o.read(whole)
		return
	}
	o.read(&h.Commands[entry.reply])
	if !entry.Spec.Group.verifyNil || o.reply == nil || o.reply.Kind != resp.Null {
		return
	}
	exists := &h.Commands[entry.request-1]
	if isError(*exists) {
		o.read(exists)
		return
	}
	o.mayBeWrongType = exists.Reply.Int != h.countFound(entry)
}

// countFound returns how many keys the entry's MGET found. It keeps the last
// answer, because each miss of the group asks.
func (h *hop) countFound(entry *hopEntry) int64 {
	if h.counted.request != entry.request {
		h.counted.request, h.counted.found = entry.request, 0
		for _, element := range h.elementsOf(entry) {
			if element.Reply.Kind != resp.Null || element.Dropped != nil {
				h.counted.found++
			}
		}
	}
	return h.counted.found
}
