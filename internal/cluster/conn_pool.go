package cluster

import (
	"math/rand/v2"
	"slices"

	"github.com/slotgate/slotgate/internal/resp"
)

// A ConnKind says what a connection is used for. Kinds never share a socket.
type ConnKind uint8

const (
	// ReadConn carries reads of a primary, and the server's own queries. It never
	// sends READONLY, so a node that was demoted redirects instead of answering.
	ReadConn ConnKind = iota
	// WriteConn carries writes. They are kept apart from reads because a node
	// that pauses writes stops serving every connection on which one arrives.
	WriteConn
	// UserWriteConn carries the writes whose replies can be of any size: callers'
	// scripts and commands, and requests for a lease. One that cuts its connection
	// must not cut other writes.
	UserWriteConn
	// ReplicaConn carries reads of a replica.
	ReplicaConn
	// TrackingConn carries reads of a primary, which then reports when their keys change.
	TrackingConn
	numConnKinds
)

// setup returns the commands that a new connection must run successfully.
func (kind ConnKind) setup() []WireCommand {
	switch kind {
	case ReplicaConn:
		return []WireCommand{{Head: resp.NewHead("READONLY")}}
	case TrackingConn:
		return []WireCommand{{Head: resp.NewHead("CLIENT", "TRACKING", "ON")}}
	}
	return nil
}

// Writes reports whether connections of this kind carry writes.
func (kind ConnKind) Writes() bool { return kind == WriteConn || kind == UserWriteConn }

const (
	// LargeLoad is the load that a first connection stays under, so that small batches
	// never wait long on it. That many bytes take 4 ms at 500 Mbit/s.
	LargeLoad = 256 << 10
	// otherConns is how many connections of a kind take what the first has no room for.
	otherConns = 4
)

// A connPool is the connections of one kind to one node.
type connPool struct {
	// first has one connection, or Config.Connections that share the work.
	first  []*connManager
	others [otherConns]*connManager
}

func newConnPool(n *Node, kind ConnKind) (p connPool) {
	count := n.config.Connections
	if kind == ReplicaConn || kind == TrackingConn {
		count = 1
	}
	for range count {
		p.first = append(p.first, newConnManager(n, kind, kind == UserWriteConn))
	}
	for i := range p.others {
		p.others[i] = newConnManager(n, kind, true)
	}
	return p
}

// pick returns first if its load stays under LargeLoad with b, and otherwise the least
// loaded other connection. It falls back on first if no other can be opened.
func (p *connPool) pick(b *Batch, first *connManager) *connManager {
	small := b.weight < LargeLoad && !b.Alone
	if small && first.load()+b.weight < LargeLoad {
		return first
	}
	// While one dial fails or hangs, the next would too.
	dialsFail := slices.ContainsFunc(p.others[:], func(m *connManager) bool { return m.get() == Down })
	var best *connManager
	if small {
		best = first
	}
	for _, m := range p.others {
		if state := m.get(); state != Down && (state != Idle || !dialsFail) && (best == nil || m.load() < best.load()) {
			best = m
		}
	}
	if best == nil {
		b.Alone = false
		return first
	}
	return best
}

// bestFirst returns a random one of the first connections in the best state.
func (p *connPool) bestFirst() *connManager {
	if len(p.first) == 1 {
		return p.first[0]
	}
	start := rand.N(len(p.first))
	best := p.first[start]
	for i := 1; i < len(p.first) && best.get() != Up; i++ {
		if m := p.first[(start+i)%len(p.first)]; m.get() < best.get() {
			best = m
		}
	}
	return best
}
