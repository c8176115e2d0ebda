package discovery

import (
	"errors"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// How long all known nodes must be gone before the cluster behind the seeds is
// adopted, unless there is better evidence. The longer time is for a cluster that
// was seen to run beside ours.
const (
	adoptAfter          = 5 * time.Second
	adoptNeighbourAfter = 15 * time.Second
)

// rebuildEvidence is what is known when the seeds lead to another cluster. Either
// ours was rebuilt, or it is down for a moment and a stranger has a seed's address.
type rebuildEvidence struct {
	allGone     bool          // no known node answers, or may be about to
	goneFor     time.Duration // how long that has been so
	allReplaced bool          // a stranger answers at the address of every known node
	mostSeeds   bool          // more than half of the seeds lead to the other cluster
	nameMoved   bool          // a seed's name leads to it at an address that was never ours
	neighbour   bool          // it was seen to answer while ours did
}

// showsRebuild decides whether to adopt the other cluster.
func (e rebuildEvidence) showsRebuild() bool {
	switch {
	case !e.allGone:
		return false
	case e.nameMoved && !e.neighbour:
		return true
	case !e.mostSeeds:
		return false
	case e.allReplaced:
		return true
	case e.neighbour:
		return e.goneFor >= adoptNeighbourAfter
	}
	return e.goneFor >= adoptAfter
}

// A rebuildDetector gathers rebuildEvidence.
type rebuildDetector struct {
	goneSince time.Time
	// seedAddrs are the addresses that the seeds had when they last led to our cluster.
	seedAddrs []topology.Addr
}

// remember records that the seeds have led to our cluster.
func (d *rebuildDetector) remember(answers seedAnswers) {
	d.goneSince, d.seedAddrs = time.Time{}, d.seedAddrs[:0]
	for _, a := range answers {
		d.seedAddrs = append(d.seedAddrs, a.resolved)
	}
}

// evidence returns what speaks for the other cluster having replaced the nodes.
func (d *rebuildDetector) evidence(c *served, nodes []*cluster.Node, other seedCluster, now time.Time) rebuildEvidence {
	e := rebuildEvidence{
		allGone: true, allReplaced: true,
		mostSeeds: other.hasMostOf(c.config.Seeds),
		neighbour: c.others.includes(other.report()),
	}
	for _, n := range nodes {
		cause := n.Failure()
		// A node that replies LOADING or BUSY cannot be identified yet, and may be ours.
		e.allGone = e.allGone && cause != nil && (!errors.As(cause, new(cluster.ReplyError)) || cluster.IsRefused(cause))
		e.allReplaced = e.allReplaced && errors.As(cause, new(*cluster.StrangerError))
	}
	e.nameMoved = slices.ContainsFunc(other, func(a seedAnswer) bool {
		return a.resolved != a.seed && !slices.Contains(d.seedAddrs, a.resolved) &&
			!slices.ContainsFunc(nodes, func(n *cluster.Node) bool { return a.isAt(n.Addr, c.config.Dialer.Remap) })
	})
	if !e.allGone {
		d.goneSince = time.Time{}
		return e
	}
	if d.goneSince.IsZero() {
		d.goneSince = now
	}
	e.goneFor = now.Sub(d.goneSince)
	return e
}
