package routing

import (
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A CommandSpec is what commands of one sort have in common: the encoded name,
// and how to interpret the reply.
type CommandSpec struct {
	// OnWrongType, if set, is sent instead when the key holds another type.
	OnWrongType *CommandSpec
	// Group, if set, is sent instead for several keys of one slot.
	Group *Group
	// ReturnsTTL marks a read that answers nil, or a value and its PTTL. The router
	// delivers the value, with the PTTL in Reply.Int, and may put it in the near cache.
	ReturnsTTL bool
	// ReturnsValue marks a write that can answer with the key's value.
	ReturnsValue bool

	class class
	name  string
	head  *resp.Head

	// For scripts:
	source *resp.Head // replaces head where the node lacks the script
	digest string
	label  string // for spans: a name, or else the SHA-1 of the caller's text
	named  bool
	// escapes marks a caller's script that closes the xpcall around it. Any reply
	// may then be its own, even one that looks like a refusal.
	escapes bool
}

// A class says who wrote a command and how it is sent.
type class uint8

const (
	builtin     class = iota // the server's own command or script, on one key
	userScript               // a caller's script
	userCommand              // a caller's command
	transaction              // a caller's commands, between MULTI and EXEC
	nodeQuery                // the server's own commands, for one node
)

// isChecked reports whether the number of replies needs a check: a caller can send any
// command with any arguments, and so can find one that the node answers wrongly.
func (s *CommandSpec) isChecked() bool { return s.class == userCommand || s.class == transaction }

// Plain returns the spec of a Redis command whose first argument is its one key.
func Plain(name string) *CommandSpec { return &CommandSpec{name: name, head: resp.NewHead(name)} }

// Command returns a command on the key args[0].
func (s *CommandSpec) Command(kind Kind, args [][]byte) Command {
	return Command{Spec: s, Args: args, Slot: topology.SlotOf(args[0]), Kind: kind, keyCount: 1}
}

// result removes the wrapping that the spec's script puts around a successful reply.
func (s *CommandSpec) result(reply *resp.Value) resp.Value {
	switch {
	case s.class == userScript && len(reply.Elems) == 0:
		return resp.Value{}
	case s.class == userScript:
		return reply.Elems[0]
	case s.ReturnsTTL && len(reply.Elems) == 2:
		return resp.Value{Kind: resp.String, Bytes: reply.Elems[0].Bytes, Int: reply.Elems[1].Int}
	}
	return *reply
}

// The Args of these commands include the command's name.
var (
	noHead          = resp.NewHead()
	userCommandSpec = &CommandSpec{class: userCommand, head: noHead}
	transactionSpec = &CommandSpec{class: transaction, head: noHead, name: "MULTI"}
	nodeQuerySpec   = &CommandSpec{class: nodeQuery, head: noHead}
)

// UserCommand returns a caller's command. args are its name and arguments. keys
// are all the keys that it touches: at least one, and all in one slot.
func UserCommand(args, keys [][]byte, kind Kind) Command {
	c := Command{Spec: userCommandSpec, Args: args, Slot: topology.SlotOf(keys[0]), Kind: kind}
	if len(keys) == 1 && len(args) > 1 && string(keys[0]) == string(args[1]) {
		c.firstKey, c.keyCount = 1, 1
	} else {
		c.extra = &commandExtra{keys: keys}
	}
	if len(keys) > 1 && kind == EventualRead {
		// In a half-migrated slot a replica would answer from the keys that it still
		// has, and nothing in its reply would show that.
		c.mutableState().primaryOnly = true
	}
	return c
}

// Transaction returns a command that runs UserCommands between MULTI and EXEC.
// There must be at least one, and all must have the same slot. The Reply is a
// List with an element for each; see ErrorOf.
func Transaction(commands []Command) Command {
	parts := make([]*Command, len(commands))
	for i := range commands {
		parts[i] = &commands[i]
	}
	return newTransaction(parts)
}

// newTransaction returns a transaction with the most restrictive Kind of its parts.
func newTransaction(parts []*Command) Command {
	t := Command{Spec: transactionSpec, Slot: parts[0].Slot, Kind: PrimaryRead, extra: &commandExtra{parts: parts}}
	for _, part := range parts {
		t.extra.keys = append(t.extra.keys, part.Keys()...)
		if part.Kind.writes() && t.Kind != AtMostOnceWrite {
			t.Kind = part.Kind
		}
	}
	return t
}

// ErrorOf returns the Error for an element of a transaction's Reply that has the
// Kind resp.Error.
func (c *Command) ErrorOf(element resp.Value) *Error {
	d := classifyError(userCommandSpec, c.Slot, cluster.ReplyError(element.Bytes), topology.Addr{})
	if d.action != fail {
		d.cause = CommandFailed
	}
	return &Error{Cause: d.cause, Node: c.extras().node, Slot: c.Slot, Err: d.err}
}

// OnNode returns a command that sends keyless reads, each given as its arguments,
// back to back on one connection to a primary; to any primary if node is nil. The
// Reply is a List of their replies, errors included.
func OnNode(node *cluster.Node, commands ...[][]byte) Command {
	extra := &commandExtra{node: node}
	for _, args := range commands {
		extra.parts = append(extra.parts, &Command{Args: args})
	}
	return Command{Spec: nodeQuerySpec, Slot: anySlot, Kind: PrimaryRead, extra: extra}
}

// OnTarget is OnNode for the target of a migration that owns no slot yet, and so
// is not in the topology. It is sent as if an ASK had named the node.
func OnTarget(node *cluster.Node, commands ...[][]byte) Command {
	c := OnNode(node, commands...)
	c.mutableState().askTarget = node
	return c
}
