package routing

import (
	"iter"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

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
	// abandoned counts the hops in sent that are abandoned.
	abandoned int

	returned []*cluster.Batch
	spare    []*hop
}

// add adds c to the unsent hop for a target, and returns that hop. If it has no room, c
// starts another, which is sent right behind it.
func (s *hopSet) add(to target, c *Command, expectedBytes int32) *hop {
	cached := new(*hop)
	if to.shard >= 0 {
		if int(to.shard) >= len(s.byShard) {
			s.byShard = append(s.byShard, make([]*hop, int(to.shard)+1-len(s.byShard))...)
		}
		cached = &s.byShard[to.shard]
	}
	if *cached == nil || (*cached).target != to {
		*cached = s.find(to)
	}
	if expectedBytes > 0 && *cached != nil && (*cached).endsWithReadOf(c) {
		expectedBytes = 0
	}
	if *cached == nil || !(*cached).hasRoomFor(expectedBytes) {
		*cached = s.create(to)
	}
	(*cached).add(c, expectedBytes)
	return *cached
}

// find returns the newest unsent hop for a target, whatever its shard; or nil.
func (s *hopSet) find(to target) *hop {
	for _, h := range slices.Backward(s.unsent) {
		if h.route == to.route {
			h.shard = max(h.shard, to.shard)
			return h
		}
	}
	return nil
}

func (s *hopSet) create(to target) (h *hop) {
	if last := len(s.spare) - 1; last >= 0 {
		h, s.spare = s.spare[last], s.spare[:last]
	} else {
		h = new(hop)
	}
	h.target = to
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
			if h != nil && !h.abandoned && !yield(h) {
				return
			}
		}
	}
}

// takeReturned yields the hops whose batches have come back, and ends the abandoned ones.
func (s *hopSet) takeReturned() iter.Seq[*hop] {
	return func(yield func(*hop) bool) {
		s.returned = s.inbox.Take(emptied(s.returned))
		for _, b := range s.returned {
			if h := s.sent[b.Tag]; h.abandoned {
				s.abandoned--
				s.recycle(h)
			} else if !yield(h) {
				return
			}
		}
	}
}

// recycle ends a hop whose batch no connection holds, and releases the replies that
// were not delivered.
func (s *hopSet) recycle(h *hop) {
	for i := range h.accounts {
		h.accounts[i].Close()
	}
	s.sent[h.Tag] = nil
	*h = hop{
		Batch: cluster.Batch{Commands: emptied(h.Commands)}, entries: emptied(h.entries),
		accounts: emptied(h.accounts), groupArgs: emptied(h.groupArgs), spans: emptied(h.spans),
	}
	s.spare = append(s.spare, h)
}

// abandon keeps a hop that nobody waits for until its batch comes back.
func (s *hopSet) abandon(h *hop) {
	h.abandoned, h.entries = true, emptied(h.entries)
	s.abandoned++
}

// reset waits for the abandoned hops, which must be all that are left, and prepares
// the set for reuse.
func (s *hopSet) reset() {
	for s.abandoned > 0 {
		<-s.inbox.Ready
		for range s.takeReturned() {
			panic("a hop was neither ended nor abandoned")
		}
	}
	s.sent, s.returned = emptied(s.sent), emptied(s.returned)
}
