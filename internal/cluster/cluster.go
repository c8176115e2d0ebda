// Package cluster knows which node holds which slot, and carries batches of
// commands to a node, telling of each command whether it was sent. What a reply
// means, and whether to send again, it leaves to package routing.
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

// Config sets up a Cluster. Only Tracker may be left out.
type Config struct {
	Seeds  []topology.Addr
	Dialer *Dialer
	// Connections is how many shared connections a primary gets for reads, and
	// again for writes.
	Connections     int
	RefreshInterval time.Duration
	// MaxQueueBytes bounds what waits for one node.
	MaxQueueBytes int64
	// MaxCallsPerUnhealthyNode bounds the calls that wait for a node that is not serving.
	MaxCallsPerUnhealthyNode int64
	MaxReplicaLag            time.Duration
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
}

// Members are the nodes of a shard.
type Members struct {
	Primary  *Node
	Replicas []*Node
}

// A Cluster follows the topology of a Redis Cluster and holds its nodes.
type Cluster struct {
	config Config
	ctx    context.Context
	stop   context.CancelFunc
	tasks  sync.WaitGroup

	view      atomic.Pointer[View]
	ready     chan struct{}
	wanted    atomic.Bool // a refresh
	discovery atomic.Pointer[Discovery]

	mu    sync.Mutex // guards nodes and orders the changes of view; never held during I/O
	nodes map[topology.Addr]*Node
}

// Discovery is how following the topology is going.
type Discovery struct {
	Confirmed time.Time // when a report was last believed
	Refreshes uint64    // reports believed
	Failures  uint64    // queries that brought none to believe
	Err       error     // why the seeds last failed, until a report is believed
}

// Open returns at once, and discovers the topology in the background.
func Open(config Config) *Cluster {
	c := &Cluster{config: config, ready: make(chan struct{}), nodes: map[topology.Addr]*Node{}}
	c.ctx, c.stop = context.WithCancel(context.Background())
	c.view.Store(&View{Topology: new(topology.Topology)})
	c.discovery.Store(&Discovery{Err: errors.New("no seed has answered yet")})
	c.tasks.Go(newRefresher(c).run)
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

// Discovery returns how following the topology is going.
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
	c.install(d.Build())
}

// install makes topology the current one. The caller holds c.mu.
func (c *Cluster) install(current *topology.Topology) {
	previous := c.View().Topology
	if current.Equal(previous) {
		return
	}
	view := &View{Topology: current, Members: make([]Members, len(current.Shards))}
	for i, shard := range current.Shards {
		members := &view.Members[i]
		members.Primary = c.node(shard.Primary)
		members.Primary.openPrimaryConns()
		for _, addr := range shard.Replicas {
			members.Replicas = append(members.Replicas, c.node(addr))
		}
	}
	c.view.Store(view)
	c.slotsChanged(func(slot topology.Slot) bool { return current.Primary(slot) != previous.Primary(slot) })
}

// linger is how long a node outside the topology is kept after a redirect
// named it, as the target of a migration is.
const linger = time.Second

// prune lets go of the nodes that left.
func (c *Cluster) prune() {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := map[*Node]bool{}
	for _, members := range c.View().Members {
		kept[members.Primary] = true
		for _, replica := range members.Replicas {
			kept[replica] = true
		}
	}
	for addr, n := range c.nodes {
		if !kept[n] && time.Since(n.born)-time.Duration(n.named.Load()) > linger {
			n.leave()
			delete(c.nodes, addr)
		}
	}
}
