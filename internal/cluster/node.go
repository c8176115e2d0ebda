package cluster

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A ConnKind is a kind of connection to a node. Lanes never share a socket.
type ConnKind uint8

const (
	// ReadConn takes writes and reads of a primary. It never says READONLY, so a
	// node that was demoted redirects instead of answering.
	ReadConn ConnKind = iota
	// ReplicaConn takes reads of a replica.
	ReplicaConn
	// TrackingConn takes reads of a primary, which then reports when their keys change.
	TrackingConn
)

func (kind ConnKind) setup() []Command {
	switch kind {
	case ReplicaConn:
		return []Command{{Head: resp.NewHead("READONLY")}}
	case TrackingConn:
		return []Command{{Head: resp.NewHead("CLIENT", "TRACKING", "ON")}}
	}
	return nil
}

// A Node is one Redis process, with its connections and its own limits. It
// shares no lock, queue or budget with another.
type Node struct {
	Addr     topology.Addr // as the cluster announces it
	DialAddr topology.Addr // where it is really reached
	Stats    Stats

	config     *Config
	log        *slog.Logger
	tasks      *sync.WaitGroup
	clusterCtx context.Context
	ctx        context.Context // ends when the node leaves the topology
	leave      context.CancelFunc
	untrack    func() // says that changes to the node's keys may go unreported
	born       time.Time

	managers [TrackingConn + 1][]*connManager
	bytes    budget.Pool
	calls    atomic.Int64
	latency  atomic.Int64 // a moving average
	hedges   atomic.Int64 // credit, in reads
	named    atomic.Int64 // when a redirect last named it, as a duration since born

	probing     sync.Once
	replication atomic.Pointer[replication]
}

func (c *Cluster) newNode(addr topology.Addr) *Node {
	n := &Node{
		Addr:       addr,
		DialAddr:   c.config.Dialer.Remap.Apply(addr),
		config:     &c.config,
		log:        c.config.Log.With("node", addr.String()),
		tasks:      &c.tasks,
		clusterCtx: c.ctx,
		untrack:    func() { c.untrack(addr) },
		born:       time.Now(),
		bytes:      budget.Pool{Limit: c.config.MaxQueueBytes},
	}
	n.ctx, n.leave = context.WithCancel(c.ctx)
	n.hedges.Store(maxHedgeCredit)
	for range c.config.Connections {
		n.managers[ReadConn] = append(n.managers[ReadConn], newConnManager(n, ReadConn))
	}
	n.managers[ReplicaConn] = []*connManager{newConnManager(n, ReplicaConn)}
	n.managers[TrackingConn] = []*connManager{newConnManager(n, TrackingConn)}
	return n
}

// Send queues b, which must not be empty. After an error, nothing was sent and
// b will not come back.
func (n *Node) Send(kind ConnKind, b *Batch, now time.Time) error {
	return n.manager(kind).send(b, now)
}

// manager picks among the kind's managers one in the best state.
func (n *Node) manager(kind ConnKind) *connManager {
	managers := n.managers[kind]
	if len(managers) == 1 {
		return managers[0]
	}
	start := rand.N(len(managers))
	best := managers[start]
	for i := 1; i < len(managers) && best.get() != Up; i++ {
		if m := managers[(start+i)%len(managers)]; m.get() < best.get() {
			best = m
		}
	}
	return best
}

// ConnState returns how well the node answers on one kind.
func (n *Node) ConnState(kind ConnKind) State { return n.manager(kind).get() }

// State returns how well the node answers on its best kind.
func (n *Node) State() State {
	return min(n.ConnState(ReadConn), n.ConnState(ReplicaConn), n.ConnState(TrackingConn))
}

// query runs a few commands of the server's own.
func (n *Node) query(ctx context.Context, kind ConnKind, commands []Command) ([]Command, error) {
	b := &Batch{Commands: append([]Command(nil), commands...), Inbox: NewInbox()}
	if err := n.Send(kind, b, time.Now()); err != nil {
		return nil, err
	}
	select {
	case <-b.Inbox.Ready:
		for i := range b.Commands {
			if dropped := b.Commands[i].Dropped; dropped != nil {
				return nil, dropped
			}
		}
		return b.Commands, b.Err
	case <-time.After(n.config.Dialer.Timeout):
	case <-ctx.Done():
	}
	defer b.Withdraw()
	return nil, b.DelayCause()
}

func (n *Node) warn(what string, cause error) {
	n.Stats.Fail(cause)
	n.log.Warn(what, "cause", cause.Error())
}
