package routing

import (
	"iter"
	"math"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
)

// A hop is one trip of some commands to one node.
type hop struct {
	// Batch holds what is sent. hop_encode.go fills it from entries.
	cluster.Batch
	target
	entries []hopEntry
	isHedge bool
	// accounts pay for the replies until they are delivered: one for each call.
	accounts []budget.Account
	// expectedBytes is the sum over entries.
	expectedBytes int64
	// encoded is how many of the entries are in Batch. The others did not fit, and
	// are sent when this hop is over.
	encoded int
	// groupArgs backs the arguments of the batch's multi-key commands.
	groupArgs [][]byte
	// sourcesSent lists the scripts whose source is in the batch.
	sourcesSent []*CommandSpec
	// counted is the last result of countFound. No MGET has the index 0: MULTI precedes it.
	counted struct {
		index int32
		found int64
	}

	sentAt       time.Time
	abandoned    bool // nobody waits for it, but a connection still holds its batch
	hasHedgeable bool
	hedgeAt      time.Time // zero if no hedge is to come
	// spans has an element for each account, which is nil unless that call is traced.
	// It is empty if none is.
	spans []*hopSpan
}

// A hopEntry is one attempt of a command, and its place in the hop's batch.
type hopEntry struct {
	*Command
	attempt uint32
	// request is the index of the batch command that runs it, or notEncoded. reply
	// is the index of the batch command that gets its reply.
	request, reply int32
	account        int32 // an index into the hop's accounts
	expectedBytes  int32
	grouped        bool // it was sent as part of its spec's Group
	repeated       bool // it reads the same key as the entry before it, and shares its reply
	withSource     bool // it was sent with its script's source
}

const notEncoded = math.MaxInt32

// isWaiting reports whether the command still waits for this hop.
func (e *hopEntry) isWaiting() bool { return !e.done && e.Command.attempt == e.attempt }

func (h *hop) add(c *Command, expectedBytes int32) {
	if len(h.entries) == 0 || h.entries[len(h.entries)-1].call != c.call {
		h.accounts = append(h.accounts, c.call.Account.Part())
	}
	h.entries = append(h.entries, hopEntry{
		Command: c, attempt: c.attempt, request: notEncoded, account: int32(len(h.accounts) - 1), expectedBytes: expectedBytes,
	})
	h.expectedBytes += int64(expectedBytes)
	h.hasHedgeable = h.hasHedgeable || c.Kind == EventualRead && canHedge(c)
	c.inflightHops++
}

func (h *hop) accountOf(entry *hopEntry) *budget.Account { return &h.accounts[entry.account] }

// hasRoomFor reports whether a command with a reply of that expected size may join h.
func (h *hop) hasRoomFor(expectedBytes int32) bool {
	return expectedBytes == 0 || h.expectedBytes+int64(expectedBytes) <= maxHopReplyBytes
}

// endsWithReadOf reports whether c, if it is added now, shares the reply of the last entry.
func (h *hop) endsWithReadOf(c *Command) bool {
	last := h.entries[len(h.entries)-1].Command
	return canShareCommand(last, c) && repeatsRead(c, last)
}

// waiting yields the entries whose commands still wait for h.
func (h *hop) waiting() iter.Seq[*hopEntry] {
	return func(yield func(*hopEntry) bool) {
		for i := range h.entries {
			if entry := &h.entries[i]; entry.isWaiting() && !yield(entry) {
				return
			}
		}
	}
}

// anyWaiting reports whether match is true of a command that still waits for h.
func (h *hop) anyWaiting(match func(*Command) bool) bool {
	for entry := range h.waiting() {
		if match(entry.Command) {
			return true
		}
	}
	return false
}

func (h *hop) hasWaiters() bool { return h.anyWaiting(func(*Command) bool { return true }) }
