package cluster

import (
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/stats"
)

// Stats count what a node has done since the server learned of it.
type Stats struct {
	Hops  stats.Histogram // from queueing a batch to its last reply
	Dials atomic.Uint64   // successful
	// These count commands. Hedges count against the node that was late.
	Answered, ReplicaReads, Moved, Asked, Retries, Hedges atomic.Uint64

	LastFailure atomic.Pointer[Failure]
}

// A Failure is something that went wrong with a node.
type Failure struct {
	At  time.Time
	Err error
}

// Fail records err as the last failure.
func (s *Stats) Fail(err error) { s.LastFailure.Store(&Failure{At: time.Now(), Err: err}) }

func (s *Stats) failedWithin(d time.Duration) bool {
	last := s.LastFailure.Load()
	return last != nil && time.Since(last.At) < d
}

// observe records how long the node took over b.
func (n *Node) observe(b *Batch, took time.Duration) {
	if b.Calls > 0 {
		n.Stats.Hops.Observe(took)
		n.Stats.Answered.Add(uint64(len(b.Commands)))
		if b.manager.kind == ReplicaConn {
			n.Stats.ReplicaReads.Add(uint64(len(b.Commands)))
		}
	}
	// Readers of different managers may race here, and lose no more than a sample.
	average, weight := n.Latency(), time.Duration(8)
	if average == 0 {
		weight = 1
	} else if took < average/8 {
		weight = 2 // A node that was avoided has only heartbeats to redeem it.
	}
	n.latency.Store(int64(average + (took-average)/weight))
}

// Latency returns how long the node has lately taken to answer.
func (n *Node) Latency() time.Duration { return time.Duration(n.latency.Load()) }

// Delay returns how long a batch sent now is likely to take. Unlike Latency,
// it shows a stall before the stall ends.
func (n *Node) Delay(kind ConnKind, now time.Time) time.Duration {
	if oldest := n.manager(kind).oldest.Load(); oldest != 0 {
		return max(n.Latency(), now.Sub(n.born)-time.Duration(oldest))
	}
	return n.Latency()
}

// Each read of a node earns a twentieth of a hedge against that node.
const (
	readsPerHedge  = 20
	maxHedgeCredit = 16 * readsPerHedge
)

// EarnHedge counts a read that could be hedged.
func (n *Node) EarnHedge() {
	if n.hedges.Load() < maxHedgeCredit {
		n.hedges.Add(1)
	}
}

// SpendHedge reports whether a read that waits for the node may be hedged.
func (n *Node) SpendHedge() bool {
	if n.hedges.Add(-readsPerHedge) < 0 {
		n.hedges.Add(readsPerHedge)
		return false
	}
	return true
}
