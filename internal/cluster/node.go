package cluster

import (
	"context"
	"log/slog"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Node is one Redis process, with its connections and its own limits. It
// shares no lock, queue or budget with another node.
type Node struct {
	Addr     topology.Addr // as the cluster announces it
	DialAddr topology.Addr // where it is reached, after Dialer.Remap
	Database int           // that its connections use
	Stats    Stats

	cluster *Cluster
	config  *Config
	log     *slog.Logger
	ctx     context.Context // ends when the node leaves the topology
	leave   context.CancelFunc
	born    time.Time

	pools   [numConnKinds]connPool
	waiting waitingLoad
	latency atomic.Int64 // a moving average
	hedges  atomic.Int64 // credit for hedged reads; see EarnHedge
	named   atomic.Int64 // when a redirect last named it, as a duration since born
	reached atomic.Bool  // a dial has succeeded

	refusedReads, refusedWrites Refusals

	// These keep a lasting condition from being logged again and again.
	lastLog       atomic.Pointer[logEvent]
	refusalLogged [numConnKinds]atomic.Bool
	strayLogged   atomic.Bool
	rejectedLogin atomic.Pointer[credentials]

	probing     sync.Once
	replication atomic.Pointer[replication]
}

func (c *Cluster) newNode(addr topology.Addr) *Node {
	n := &Node{
		Addr:     addr,
		DialAddr: c.config.Dialer.Remap.Apply(addr), Database: c.config.Dialer.Database,
		cluster: c,
		config:  &c.config,
		log:     c.config.Log.With("node", addr.String()),
		born:    time.Now(),
	}
	n.ctx, n.leave = context.WithCancel(c.ctx)
	n.waiting.setLimit(c.config.MaxQueueBytes)
	n.hedges.Store(maxHedgeCredit)
	for kind := range numConnKinds {
		n.pools[kind] = newConnPool(n, kind)
	}
	return n
}

// openPrimaryConns dials the connections that every primary keeps, so that the
// first call does not wait for them.
func (n *Node) openPrimaryConns() {
	for _, m := range slices.Concat(n.pools[ReadConn].first, n.pools[WriteConn].first) {
		m.open()
	}
}

// Send queues b, which must not be empty, for a connection of the given kind.
// After an error, nothing was sent and b will not come back.
func (n *Node) Send(kind ConnKind, b *Batch, now time.Time) error {
	b.measure()
	return n.pools[kind].pick(b, n.manager(kind)).send(b, now)
}

// manager returns the first connection of a kind that is in the best state.
// WriteConn replaces a UserWriteConn that cannot be opened.
func (n *Node) manager(kind ConnKind) *connManager {
	m := n.pools[kind].bestFirst()
	if kind == UserWriteConn && m.get() == Down {
		return n.pools[WriteConn].bestFirst()
	}
	return m
}

// Do runs one command of the server's own. An error reply is returned as a
// ReplyError or a RefusedError.
func (n *Node) Do(ctx context.Context, args ...string) (resp.Value, error) {
	replies, err := n.query(ctx, ReadConn, []WireCommand{newCommand(args...)})
	if err != nil {
		return resp.Value{}, err
	}
	if replies[0].Failed() {
		return resp.Value{}, ErrorOf(replies[0].Reply)
	}
	return replies[0].Reply, nil
}

// query runs a few commands of the server's own, on the first connection of a kind.
func (n *Node) query(ctx context.Context, kind ConnKind, commands []WireCommand) ([]WireCommand, error) {
	return n.manager(kind).query(ctx, commands)
}

func (m *connManager) query(ctx context.Context, commands []WireCommand) ([]WireCommand, error) {
	b := newOwnBatch(commands...)
	if err := m.send(b, time.Now()); err != nil {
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
	case <-time.After(m.node.config.Dialer.Timeout):
	case <-ctx.Done():
	}
	defer b.Withdraw()
	return nil, b.DelayCause()
}

// untrack reports that changes to the node's keys may have been missed.
func (n *Node) untrack() { n.cluster.untrack(n.Addr) }

// warn records and logs a failure of the node.
func (n *Node) warn(message string, cause error) {
	n.Stats.Fail(cause)
	if !n.justLogged(message) {
		n.log.Warn(message, "cause", cause.Error())
	}
}

// A logEvent is a message that was logged about a node.
type logEvent struct {
	message string
	at      time.Time
}

// justLogged reports whether message repeats the node's last one. A node has
// several connections, and an outage affects them all at about the same time.
func (n *Node) justLogged(message string) bool {
	last := n.lastLog.Load()
	if last != nil && last.message == message && time.Since(last.at) < time.Second {
		return true
	}
	return !n.lastLog.CompareAndSwap(last, &logEvent{message, time.Now()}) && n.justLogged(message)
}
