// Package cluster tracks which node owns which slot, and sends batches of commands
// to nodes, reporting for each command whether it was sent. What a reply means,
// and whether to retry, is decided by package routing. Package discovery reads the topology.
package cluster

import (
	"context"
	"errors"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// Config sets up a Cluster. Zone and Tracker are optional.
type Config struct {
	Dialer *Dialer
	// Connections is how many first connections a primary gets for reads, and
	// again for writes.
	Connections int
	// MaxQueueBytes bounds what waits for one node.
	MaxQueueBytes int64
	// MaxCallsPerUnhealthyNode bounds the calls that wait for a node that is not serving.
	MaxCallsPerUnhealthyNode int64
	MaxReplicaLag            time.Duration
	// Zone is the availability zone that reads prefer.
	Zone string
	// Replies bounds each reply. The account is that of its command.
	Replies resp.Limits
	// Tracker must be set for the TrackingConn to be used.
	Tracker Tracker
	Log     *slog.Logger
}

// A View is a Topology with the nodes behind its addresses.
type View struct {
	*topology.Topology
	// Members has one entry for each of Shards.
	Members []Members
	// Since is when it replaced the last one.
	Since time.Time
}

// Members are the nodes of a shard.
type Members struct {
	Primary  *Node
	Replicas []*Node
}

// A Cluster holds the topology of a Redis Cluster, and its nodes.
type Cluster struct {
	config Config
	ctx    context.Context
	stop   context.CancelFunc
	tasks  sync.WaitGroup

	view      atomic.Pointer[View]
	ready     chan struct{}
	wanted    atomic.Bool // a refresh
	discovery atomic.Pointer[Discovery]

	// identity is the last report that was applied. New connections and later
	// reports are checked against it. It is set before any Node exists.
	identity atomic.Pointer[topology.Report]

	born time.Time
	// reportedUntil is the least reportedUntil of the connManagers, when flushing was last held.
	reportedUntil atomic.Int64
	flushing      sync.Mutex

	mu    sync.Mutex // guards nodes and orders the changes of view; never held during I/O
	nodes map[topology.Addr]*Node
}

// New returns a Cluster with an empty topology.
func New(config Config) *Cluster {
	c := &Cluster{config: config, born: time.Now(), ready: make(chan struct{}), nodes: map[topology.Addr]*Node{}}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.view.Store(&View{Topology: new(topology.Topology), Since: time.Now()})
	c.discovery.Store(&Discovery{Err: errors.New("no seed has answered yet")})
	if config.Zone != "" {
		c.tasks.Go(c.checkZones)
	}
	return c
}

// Close ends all connections. Nothing may be sent during or after it.
func (c *Cluster) Close() {
	c.stop()
	c.tasks.Wait()
}

// Ready is closed once a topology is loaded.
func (c *Cluster) Ready() <-chan struct{} { return c.ready }

// View returns the current view, without taking a lock.
func (c *Cluster) View() *View { return c.view.Load() }

// Discovery returns the state of following the topology.
func (c *Cluster) Discovery() Discovery { return *c.discovery.Load() }

// Refresh asks for the topology to be read again soon.
func (c *Cluster) Refresh() { c.wanted.Store(true) }

// Nodes returns the nodes in the topology and those that redirects have
// named, in the order of their addresses.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.SortedFunc(maps.Values(c.nodes), func(a, b *Node) int { return a.Addr.Compare(b.Addr) })
}

// Node returns the node that a redirect names, which may be in no topology yet.
func (c *Cluster) Node(addr topology.Addr) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	n := c.node(addr)
	n.named.Store(int64(time.Since(n.born)))
	return n
}

func (c *Cluster) node(addr topology.Addr) *Node {
	if c.nodes[addr] == nil {
		c.nodes[addr] = c.newNode(addr)
	}
	return c.nodes[addr]
}

// ApplyMoved applies MOVED redirects at once, and asks for a refresh.
func (c *Cluster) ApplyMoved(moves []topology.Redirect) {
	c.Refresh()
	c.mu.Lock()
	defer c.mu.Unlock()
	ours := c.View().Topology
	if !slices.ContainsFunc(moves, func(m topology.Redirect) bool { return ours.Primary(m.Slot) != m.To }) {
		return
	}
	d := ours.Edit()
	for _, m := range moves {
		d.Assign(topology.Range{First: m.Slot, Last: m.Slot}, topology.Shard{Primary: m.To})
	}
	c.setTopology(d.Build())
}

// setTopology replaces the topology in use, and reports the slots whose primary has
// changed. The caller holds c.mu.
func (c *Cluster) setTopology(next *topology.Topology) {
	previous := c.View().Topology
	if !next.Equal(previous) {
		c.publish(next)
		c.slotsChanged(func(slot topology.Slot) bool { return next.Primary(slot) != previous.Primary(slot) })
	}
}

// publish stores a View of current, with a Node for each address. The caller holds c.mu.
func (c *Cluster) publish(current *topology.Topology) {
	view := &View{Topology: current, Members: make([]Members, len(current.Shards)), Since: time.Now()}
	for i, shard := range current.Shards {
		members := &view.Members[i]
		members.Primary = c.node(shard.Primary)
		members.Primary.openPrimaryConns()
		for _, addr := range shard.Replicas {
			members.Replicas = append(members.Replicas, c.node(addr))
		}
	}
	c.view.Store(view)
}

// removeNode stops using n. Its queued batches come back with ErrLeft, and those
// in flight still get their replies. The caller holds c.mu.
func (c *Cluster) removeNode(n *Node) {
	n.leave()
	delete(c.nodes, n.Addr)
}

// minNodeAge keeps a node whose new connections are wrong too from being dialled without pause.
const minNodeAge = 100 * time.Millisecond

// Reconnect replaces n with a new Node, because its open connections lead to the
// wrong process. The new Node checks who answers when it dials.
func (c *Cluster) Reconnect(n *Node, cause error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.nodes[n.Addr] != n || time.Since(n.born) < minNodeAge {
		return
	}
	n.log.Warn("a node has changed its role or its cluster; reconnecting", "cause", cause.Error())
	c.removeNode(n)
	c.node(n.Addr).reached.Store(true)
	c.publish(c.View().Topology)
	c.untrack(n.Addr)
}
