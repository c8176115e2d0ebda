package routing

import (
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

// A Kind says where a command may run, and whether it may run twice.
type Kind uint8

// The kinds of command.
const (
	AtMostOnceWrite Kind = iota // is sent again only if it is known not to have run
	IdempotentWrite             // may be sent again after a lost reply
	PrimaryRead                 // is answered by the primary
	TrackedRead                 // is the only command of its call, and a PrimaryRead whose key should be Tracked
	EventualRead                // may be answered by a replica or the near cache
)

func (k Kind) writes() bool { return k == AtMostOnceWrite || k == IdempotentWrite }

// anySlot is the slot of a command without keys.
const anySlot topology.Slot = topology.NumSlots

// A Command is one operation on one slot, and then its Reply or its Err.
//
// While its call runs, a command is in exactly one state:
//   - ready: to be sent in the executor's next round
//   - in a hop, or in two if it was hedged
//   - in backoff, after a refusal
//   - waiting for another call's read of the same key (a near-cache fill)
//   - waiting in a slotQueue, or for the transaction that stands for it (Call.Ordered)
//   - done
type Command struct {
	Spec *CommandSpec
	Args [][]byte
	Slot topology.Slot
	Kind Kind

	// Tracked is set if Reply came on a connection that reports changes to the cluster's Tracker.
	// The value of a TrackedRead then has its PTTL in Reply.Int.
	Tracked bool
	done    bool
	// sharesSlot is set if other commands of the call have the same slot.
	sharesSlot bool
	// inflightHops counts the unanswered hops of this attempt: two if it was hedged.
	inflightHops uint8
	// The keys are Args[firstKey:][:keyCount], unless extra lists them.
	firstKey uint8
	keyCount int32
	// attempt is incremented on each retry. Replies to earlier attempts are
	// ignored, because the command may have been sent to another node since.
	attempt uint32

	Reply resp.Value
	Err   *Error

	call  *Call
	retry *retryState
	extra *commandExtra
}

// commandExtra holds the fields that few commands need, which keeps a large
// batch of Commands small.
type commandExtra struct {
	keys  [][]byte
	parts []*Command    // of a transaction or a node query
	node  *cluster.Node // the only node that may answer
	queue *slotQueue    // set if the order of the command matters
}

var noExtra commandExtra

// extras returns the command's rarely used fields, for reading only.
func (c *Command) extras() *commandExtra {
	if c.extra == nil {
		return &noExtra
	}
	return c.extra
}

// Keys returns the keys that c touches.
func (c *Command) Keys() [][]byte {
	if c.extra != nil && c.extra.keys != nil {
		return c.extra.keys
	}
	return c.Args[c.firstKey:][:c.keyCount]
}

// isQueuePart reports whether c is the transaction that stands for commands of a slotQueue.
func (c *Command) isQueuePart() bool { return c.Spec.class == transaction && c.extra.queue != nil }

// argBytes returns the total length of the command's arguments.
func (c *Command) argBytes() int {
	size := totalLength(c.Args)
	for _, part := range c.extras().parts {
		size += totalLength(part.Args)
	}
	return size
}

func totalLength(args [][]byte) (size int) {
	for _, arg := range args {
		size += len(arg)
	}
	return size
}

// retryState is a command's history. Most commands are answered on their first
// hop, so it is allocated only when needed.
type retryState struct {
	reason  hopReason // why the next hop is made
	lastErr *Error    // what to report if time runs out

	askTarget *cluster.Node // the target of the ASK being followed
	redirects int
	visited   []string // the nodes that redirected it
	backoffs  int
	// copies counts the hedges and resends that were made while an earlier send was unanswered.
	copies int

	needsSource bool // a node answered NOSCRIPT
	ungrouped   bool // it must not be part of a multi-key command
	maybeRan    bool // a write was sent, and no reply came
	resent      bool // a node received it and did not reply, so any later hop repeats it
	blocked     bool // an earlier command of its queue failed, so it must fail with lastErr

	// After a connection to cutNode was cut, the command goes to that node only in
	// hops that run alone, of at most maxHopSize commands (0 for any number).
	cutNode    *cluster.Node
	maxHopSize int
	cutAloneAt time.Time // when a connection was last cut while it carried nothing else

	primaryOnly bool // it must not go to a replica while the primary responds
	fill        *nearcache.Fill
	awaitsFill  bool // another command reads the key for this one
}

var noRetries retryState

// state returns the command's history, for reading only.
func (c *Command) state() *retryState {
	if c.retry == nil {
		return &noRetries
	}
	return c.retry
}

// mutableState returns the command's history, for writing.
func (c *Command) mutableState() *retryState {
	if c.retry == nil {
		c.retry = new(retryState)
	}
	return c.retry
}

// newAttempt makes the hops that c is still in irrelevant to it.
func (c *Command) newAttempt(reason hopReason) {
	c.mutableState().reason = reason
	c.attempt++
	c.inflightHops = 0
}

// markUnanswered records that a node may have received c, and that its reply is
// no longer awaited.
func (c *Command) markUnanswered() {
	s := c.mutableState()
	s.resent, s.maybeRan = true, s.maybeRan || c.Kind.writes()
}
