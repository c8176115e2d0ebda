package cluster

import (
	"context"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// This file is what package discovery uses to keep a Cluster current.

// Discovery is the state of following the topology.
type Discovery struct {
	Confirmed time.Time // when a report was last applied
	Refreshes uint64    // reports applied
	Failures  uint64    // queries that brought no usable report
	Err       error     // why the seeds last failed, until a report is applied
	// SeedConflict names the clusters behind the seeds, if there were several when they were last asked.
	SeedConflict error
}

// UpdateDiscovery changes the state. The first refresh makes the cluster Ready.
func (c *Cluster) UpdateDiscovery(change func(*Discovery)) {
	c.mu.Lock()
	defer c.mu.Unlock()
	before, after := c.Discovery(), c.Discovery()
	change(&after)
	c.discovery.Store(&after)
	if before.Refreshes == 0 && after.Refreshes > 0 {
		close(c.ready)
	}
}

// Go runs a task until its context ends, which Close waits for.
func (c *Cluster) Go(task func(context.Context)) { c.tasks.Go(func() { task(c.ctx) }) }

// TakeRefreshRequest reports, once, that Refresh has been called.
func (c *Cluster) TakeRefreshRequest() bool { return c.wanted.Swap(false) }

// Identity returns the last report that was applied, or nil.
func (c *Cluster) Identity() *topology.Report { return c.identity.Load() }

// Update applies a report of the same cluster, unless merge returns nil. merge gets the
// current topology, which no redirect changes meanwhile.
func (c *Cluster) Update(report *topology.Report, merge func(current *View) *topology.Topology) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if merged := merge(c.View()); merged != nil {
		c.identity.Store(report)
		c.setTopology(merged)
	}
}

// Adopt starts to serve another cluster, or another primary outside cluster mode. No
// connection and no cached value of the old one is kept, even where the addresses are the same.
func (c *Cluster) Adopt(report *topology.Report) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, n := range c.nodes {
		c.removeNode(n)
	}
	c.identity.Store(report)
	c.publish(report.Topology)
	c.slotsChanged(func(topology.Slot) bool { return true })
}

// linger is how long a node outside the topology is kept after a redirect
// named it, as the target of a migration is.
const linger = time.Second

// Prune removes the nodes that have left the topology.
func (c *Cluster) Prune() {
	c.mu.Lock()
	defer c.mu.Unlock()
	kept := map[*Node]bool{}
	for _, members := range c.View().Members {
		kept[members.Primary] = true
		for _, replica := range members.Replicas {
			kept[replica] = true
		}
	}
	for _, n := range c.nodes {
		if !kept[n] && time.Since(n.born)-time.Duration(n.named.Load()) > linger {
			c.removeNode(n)
		}
	}
}
