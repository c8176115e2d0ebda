package cluster

import (
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/stats"
)

// A State is how well a node answers on a connection.
type State uint32

// The states, from best to worst, and then Idle.
const (
	Up         State = iota
	Connecting       // a first dial, or the first after a cut, is under way
	Silent           // replies are late
	Suspect          // replies are so late that the connection takes no new work
	Down             // dials fail
	Idle             // nothing needs the connection
)

func (s State) String() string {
	return [...]string{"up", "connecting", "silent", "suspect", "down", "idle"}[s]
}

// Stalled reports whether a command has to wait for the node to recover.
func (s State) Stalled() bool { return s == Silent || s.Failed() }

// Failed reports whether the connection was given up, and no new one works yet.
func (s State) Failed() bool { return s == Suspect || s == Down }

// ConnState returns the state of the node's best first connection of a kind.
func (n *Node) ConnState(kind ConnKind) State { return n.manager(kind).get() }

// State returns the state of the node's best first connection for reads.
func (n *Node) State() State { return n.bestReader().get() }

// bestReader returns that connection. A kind of connection that the node refuses to set
// up says nothing about its health.
func (n *Node) bestReader() *connManager {
	best := n.manager(ReadConn)
	for _, kind := range [...]ConnKind{ReplicaConn, TrackingConn} {
		if m := n.manager(kind); !m.setupRefused.Load() && m.get() < best.get() {
			best = m
		}
	}
	return best
}

// Failure returns why the node's State is Failed, or nil if it is not.
func (n *Node) Failure() error {
	if !n.State().Failed() {
		return nil
	}
	for _, kind := range [...]ConnKind{ReadConn, ReplicaConn, TrackingConn} {
		m := n.manager(kind)
		m.mu.Lock()
		cause := m.cause
		m.mu.Unlock()
		if cause != nil {
			return cause
		}
	}
	return nil
}

// UpSince reports whether a first connection of a kind was opened before t, and
// has not been cut since.
func (n *Node) UpSince(kind ConnKind, t time.Time) bool {
	m := n.manager(kind)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.conn != nil && m.conn.opened.Before(t)
}

func (n *Node) unhealthy() bool {
	return n.State() > Connecting || n.ConnState(WriteConn).Stalled() ||
		n.Latency() >= silentAfter || n.Stats.failedWithin(silentAfter)
}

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

// Fail records err as the last failure. A refused setup command is not a failure
// of the node.
func (s *Stats) Fail(err error) {
	if !isSetupRefused(err) {
		s.LastFailure.Store(&Failure{At: time.Now(), Err: err})
	}
}

func (s *Stats) failedWithin(d time.Duration) bool {
	last := s.LastFailure.Load()
	return last != nil && time.Since(last.At) < d
}

// observe records how long the node took to answer b.
func (n *Node) observe(b *Batch, took time.Duration) {
	if !b.Internal {
		n.Stats.Hops.Observe(took)
		n.Stats.Answered.Add(uint64(b.Operations))
		if b.manager.kind == ReplicaConn {
			n.Stats.ReplicaReads.Add(uint64(b.Operations))
		}
	}
	if b.weight >= LargeLoad { // Its time reflects its size, not the node's speed.
		return
	}
	// Readers of different connections may race here, which loses at most a sample.
	average, weight := n.Latency(), time.Duration(8)
	if average == 0 {
		weight = 1
	} else if took < average/8 {
		// A slow node is avoided, so it has only heartbeats to show its recovery.
		weight = 2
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
