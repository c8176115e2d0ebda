package cluster

import (
	"math/rand/v2"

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
	// ReadTxConn carries transactions that only read. It opens only if the node
	// allows MULTI and EXEC: without MULTI, the commands would run one by one.
	ReadTxConn
	// WriteTxConn is ReadTxConn for transactions that write.
	WriteTxConn
	numConnKinds
)

// setup returns the commands that a new connection must run successfully.
func (kind ConnKind) setup() []WireCommand {
	switch kind {
	case ReplicaConn:
		return []WireCommand{{Head: resp.NewHead("READONLY")}}
	case TrackingConn:
		return []WireCommand{{Head: resp.NewHead("CLIENT", "TRACKING", "ON")}}
	case ReadTxConn, WriteTxConn:
		return []WireCommand{{Head: resp.NewHead("MULTI")}, {Head: resp.NewHead("EXEC")}}
	}
	return nil
}

// Writes reports whether connections of this kind carry writes.
func (kind ConnKind) Writes() bool {
	return kind == WriteConn || kind == UserWriteConn || kind == WriteTxConn
}

// isolatedConns is how many isolated batches of one kind a node runs at a time.
const isolatedConns = 4

// A connPool is the connections of one kind to one node. Most batches are
// pipelined on a shared connection. The other connections exist so that one
// large command does not delay or cut off the rest; they are dialled when needed.
type connPool struct {
	shared []*connManager
	// spare takes over while a shared connection receives an unexpectedly large reply.
	spare *connManager
	// isolated connections carry one batch at a time.
	isolated [isolatedConns]*connManager
}

func newConnPool(n *Node, kind ConnKind) connPool {
	// Closing an idle tracking connection would empty the near cache.
	extra := connUse{optional: true, onDemand: kind != TrackingConn}
	p := connPool{spare: newConnManager(n, kind, extra)}
	extra.isolated = true
	for i := range p.isolated {
		p.isolated[i] = newConnManager(n, kind, extra)
	}
	shared := connUse{optional: kind == UserWriteConn, onDemand: kind == UserWriteConn || kind == ReadTxConn || kind == WriteTxConn}
	count := 1
	if kind == ReadConn || kind == WriteConn || kind == UserWriteConn {
		count = n.config.Connections
	}
	for range count {
		p.shared = append(p.shared, newConnManager(n, kind, shared))
	}
	return p
}

// pick returns the connection for b: shared, unless another suits it better and
// can be opened. It clears b.Isolated if no isolated connection can.
func (p *connPool) pick(b *Batch, shared *connManager) *connManager {
	if b.Isolated {
		if m := p.leastBusyIsolated(); m != nil {
			return m
		}
		b.Isolated = false
	}
	if shared.congested.Load() && !b.Internal && !p.spare.congested.Load() && p.spare.get() != Down {
		return p.spare
	}
	return shared
}

// bestShared returns a random one of the shared connections in the best state.
func (p *connPool) bestShared() *connManager {
	if len(p.shared) == 1 {
		return p.shared[0]
	}
	start := rand.N(len(p.shared))
	best := p.shared[start]
	for i := 1; i < len(p.shared) && best.get() != Up; i++ {
		if m := p.shared[(start+i)%len(p.shared)]; m.get() < best.get() {
			best = m
		}
	}
	return best
}

// leastBusyIsolated prefers the first connections, so that the later ones are
// dialled only under concurrent use. It returns nil if all are Down.
func (p *connPool) leastBusyIsolated() (best *connManager) {
	for _, m := range p.isolated {
		if m.get() != Down && (best == nil || m.batches.Load() < best.batches.Load()) {
			best = m
		}
	}
	return best
}
