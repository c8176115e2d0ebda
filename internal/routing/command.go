package routing

import (
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

// An Kind says where a command may run, and whether it may run twice.
type Kind uint8

// The effects.
const (
	AtMostOnceWrite Kind = iota // runs at most once
	IdempotentWrite             // a write that may be sent again
	PrimaryRead                 // answered by the primary
	EventualRead                // answered by any copy
)

func (e Kind) writes() bool { return e < PrimaryRead }

// anySlot is the slot of a script without keys.
const anySlot topology.Slot = topology.NumSlots

// A Call is the commands of one request. They run in no particular order.
type Call struct {
	Commands []Command
	Deadline time.Time
	// FailFast ends the call at its first error; the other commands get it too.
	FailFast bool
	// Account pays for the replies, and its limit bounds their strings together.
	// The owner allows a resp.ShortString for each command, and closes it.
	Account budget.Account
	// Tag is for the owner to know the call again.
	Tag int
	// Stalled is set once the call has had to wait for a node that is not serving.
	Stalled bool

	pending int
	size    int64 // of the strings delivered
	// ending, once set, is why the commands still pending are about to fail.
	ending *Error
	// hedges pays for the replies to hedges, which Account would count twice.
	hedges *budget.Account
}

// fits counts a string of n bytes into the response, if there is room.
func (c *Call) fits(n int) bool {
	if int64(n) > c.Account.Limit-c.size {
		return false
	}
	c.size += int64(n)
	return true
}

// A Command is one operation on one slot, and then its Reply or its Err.
type Command struct {
	Spec *CommandSpec
	Args [][]byte
	Slot topology.Slot
	Kind Kind

	done bool
	keys int32 // of a caller's script; any other command has one
	// attempt counts the times it was routed. A hop of an earlier attempt has
	// lost its say.
	attempt uint32
	flying  uint32 // hops of this attempt still out: two, if it was hedged

	Reply resp.Value
	Err   *Error

	call  *Call
	trail *trail
}

// Command returns a command on the key args[0].
func (v *CommandSpec) Command(effect Kind, args [][]byte) Command {
	return Command{Spec: v, Args: args, Slot: topology.SlotOf(args[0]), Kind: effect}
}

// Keys returns the keys that c touches.
func (c *Command) Keys() [][]byte {
	if c.Spec.foreign {
		return c.Args[1 : 1+c.keys]
	}
	return c.Args[:1]
}

// A trail is what a command has been through. Most are answered on their
// first hop and never get one.
type trail struct {
	why        reason
	asked      *cluster.Node // the target of the ASK being followed
	sendSource bool          // the node lacks the script
	maybeRan   bool          // a write was sent, and no reply came
	resent     bool          // a node got it and gave no reply, so any later hop repeats it
	last       *Error        // what to report if time runs out
	redirects  int
	visited    []string
	pauses     int

	primaryOnly bool // a replica will not do, while the primary answers
	missed      bool // a replica has said that the key is absent
	fill        *nearcache.Fill
	follows     bool // another command leads the fill
}

var noTrail trail

// past returns the command's trail, for reading only.
func (c *Command) past() *trail {
	if c.trail == nil {
		return &noTrail
	}
	return c.trail
}

// note returns the command's trail, for writing.
func (c *Command) note() *trail {
	if c.trail == nil {
		c.trail = new(trail)
	}
	return c.trail
}

// unanswered records that a node may have c, and that its reply is given up on.
func (c *Command) unanswered() {
	t := c.note()
	t.resent, t.maybeRan = true, t.maybeRan || c.Kind.writes()
}

// A reason says why a hop was made.
type reason uint8

const (
	first reason = iota
	moved
	ask
	retry
	hedge
	confirm
)

func (r reason) String() string {
	return [...]string{"first", "moved", "ask", "retry", "hedge", "confirm"}[r]
}
