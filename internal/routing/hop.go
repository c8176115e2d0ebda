package routing

import (
	"iter"
	"math"
	"time"

	"go.opentelemetry.io/otel/trace"

	"github.com/slotgate/slotgate/internal/cluster"
)

// A hop is one trip of some commands to one node.
type hop struct {
	// Batch holds what is sent. hop_encode.go fills it from entries.
	cluster.Batch
	target
	entries []hopEntry
	reason  hopReason
	// encoded is how many of the entries are in Batch. The others did not fit, and
	// are sent when this hop is over.
	encoded int
	// groupArgs backs the arguments of the batch's multi-key commands.
	groupArgs [][]byte
	// sourcesSent lists the scripts whose source is in the batch.
	sourcesSent []*CommandSpec
	// counted is the last result of countFound. No MGET is request 0: EXISTS precedes it.
	counted struct {
		request int32
		found   int64
	}

	sentAt       time.Time
	hasHedgeable bool
	hedgeAt      time.Time // zero if no hedge is to come
	spans        []trace.Span
}

// A hopEntry is one attempt of a command, and its place in the hop's batch.
type hopEntry struct {
	*Command
	attempt uint32
	// request is the index of the batch command that runs it, or notEncoded. reply
	// is the index of the batch command that gets its reply.
	request, reply int32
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
		h.Calls++
	}
	h.entries = append(h.entries, hopEntry{Command: c, attempt: c.attempt, request: notEncoded, expectedBytes: expectedBytes})
	h.hasHedgeable = h.hasHedgeable || c.Kind == EventualRead && canHedge(c)
	c.inflightHops++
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

// isStalled reports whether h has to wait for its node to recover.
func (h *hop) isStalled() bool {
	state := h.node.ConnState(h.conn)
	if state == cluster.Idle || state == cluster.Connecting { // This kind of connection cannot tell yet.
		state = h.node.State()
	}
	return state.Stalled()
}

// A hopSet holds the hops of one executor, and reuses their memory.
type hopSet struct {
	inbox *cluster.Inbox
	// unsent are the hops that commands are being added to.
	unsent []*hop
	// byShard caches the unsent hop that was last used for each shard, so that the
	// cost of a command does not grow with the number of nodes.
	byShard []*hop
	// sent is indexed by the batches' tags. An entry is nil once its hop is over.
	sent []*hop
	// hasAbandonedBatch is set if a connection may still hold a batch.
	hasAbandonedBatch bool

	returned []*cluster.Batch
	spare    []*hop
}

// hopTo returns the unsent hop for a target, and creates it if there is none.
func (s *hopSet) hopTo(to target, reason hopReason) *hop {
	if to.shard < 0 {
		return s.findOrCreate(to, reason)
	}
	if int(to.shard) >= len(s.byShard) {
		s.byShard = append(s.byShard, make([]*hop, int(to.shard)+1-len(s.byShard))...)
	}
	cached := &s.byShard[to.shard]
	if *cached == nil || (*cached).target != to {
		*cached = s.findOrCreate(to, reason)
	}
	return *cached
}

func (s *hopSet) findOrCreate(to target, reason hopReason) (h *hop) {
	for _, h := range s.unsent {
		if h.node == to.node && h.conn == to.conn && h.isolated == to.isolated {
			h.shard = max(h.shard, to.shard)
			return h
		}
	}
	if last := len(s.spare) - 1; last >= 0 {
		h, s.spare = s.spare[last], s.spare[:last]
	} else {
		h = new(hop)
	}
	h.target, h.reason = to, reason
	s.unsent = append(s.unsent, h)
	return h
}

// takeUnsent yields each unsent hop, registered as sent at now.
func (s *hopSet) takeUnsent(now time.Time) iter.Seq[*hop] {
	return func(yield func(*hop) bool) {
		clear(s.byShard)
		for _, h := range s.unsent {
			h.Inbox, h.Tag, h.sentAt = s.inbox, len(s.sent), now
			s.sent = append(s.sent, h)
			if !yield(h) {
				break
			}
		}
		s.unsent = emptied(s.unsent)
	}
}

// inflight yields the hops that are sent and not over.
func (s *hopSet) inflight() iter.Seq[*hop] {
	return func(yield func(*hop) bool) {
		for _, h := range s.sent {
			if h != nil && !yield(h) {
				return
			}
		}
	}
}

// takeReturned yields the hops whose batches have come back.
func (s *hopSet) takeReturned() iter.Seq[*hop] {
	return func(yield func(*hop) bool) {
		s.returned = s.inbox.Take(emptied(s.returned))
		for _, b := range s.returned {
			if h := s.sent[b.Tag]; h != nil && !yield(h) {
				return
			}
		}
	}
}

// recycle ends a hop whose batch no connection holds.
func (s *hopSet) recycle(h *hop) {
	s.sent[h.Tag] = nil
	*h = hop{
		Batch: cluster.Batch{Commands: emptied(h.Commands)}, entries: emptied(h.entries),
		groupArgs: emptied(h.groupArgs), spans: emptied(h.spans),
	}
	s.spare = append(s.spare, h)
}

// abandon ends a hop whose abandoned batch a connection may still be using.
func (s *hopSet) abandon(h *hop) {
	h.entries, s.sent[h.Tag], s.hasAbandonedBatch = nil, nil, true
}

// reset prepares the set for reuse, once all hops are over. It returns false if a
// connection still holds a batch, or a hop was never sent; the set is then unusable.
func (s *hopSet) reset() (reusable bool) {
	s.sent, s.returned = emptied(s.sent), emptied(s.returned)
	return !s.hasAbandonedBatch && len(s.unsent) == 0
}
