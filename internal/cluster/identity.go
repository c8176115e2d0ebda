package cluster

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// isOurs reports whether report describes the cluster that is being served.
func (c *Cluster) isOurs(report *topology.Report) bool {
	ours := c.identity.Load()
	switch {
	case ours == nil:
		return false
	case ours.SameCluster(report):
		return true
	case !ours.Standalone || !report.Standalone || len(c.View().Members) == 0:
		return false
	}
	// Outside cluster mode, the seeds may be a primary and its replicas. Another seed
	// takes over if ours was demoted, or if ours failed and the two were never
	// primaries at the same time.
	cause := c.View().Members[0].Primary.Failure()
	return errors.Is(cause, ErrReplica) || cause != nil && !c.others.includes(report)
}

// otherClusters remembers the clusters that were seen to answer while ours did.
// Such a cluster is not a rebuilt form of ours.
type otherClusters struct {
	mu       sync.Mutex // guards the rest
	reports  []*topology.Report
	conflict error // names the clusters behind the seeds, if there are several
}

const maxOtherClusters = 16

func (o *otherClusters) includes(report *topology.Report) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return slices.ContainsFunc(o.reports, report.SameCluster)
}

func (o *otherClusters) add(report *topology.Report) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if len(report.Shards) > 0 && !slices.ContainsFunc(o.reports, report.SameCluster) {
		o.reports = append(o.reports[max(0, len(o.reports)+1-maxOtherClusters):], report)
	}
}

// setConflict reports whether conflict differs from the one before.
func (o *otherClusters) setConflict(conflict error) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	changed := fmt.Sprint(conflict) != fmt.Sprint(o.conflict)
	o.conflict = conflict
	return changed
}

// SeedConflict returns an error that names the clusters behind the seeds, if
// there were several when the seeds were last asked.
func (c *Cluster) SeedConflict() error {
	c.others.mu.Lock()
	defer c.others.mu.Unlock()
	return c.others.conflict
}

// noteSeedClusters warns if the seeds lead to other clusters besides ours.
func (c *Cluster) noteSeedClusters(answers seedAnswers) {
	clusters := answers.clusters(c.config.Dialer.Remap)
	if len(clusters) == 0 {
		return
	}
	select {
	case <-c.ready: // The first poll may end before its answers are applied.
	case <-c.ctx.Done():
		return
	}
	identity := c.identity.Load()
	i := slices.IndexFunc(clusters, func(found seedCluster) bool {
		return slices.ContainsFunc(found, func(a seedAnswer) bool { return identity.SameCluster(a.report) })
	})
	if i < 0 {
		return
	}
	served := clusters[i]
	var ignored []string
	for _, other := range slices.Delete(clusters, i, i+1) {
		c.others.add(other.report())
		ignored = append(ignored, other.String())
	}
	var conflict error
	if ignored != nil {
		conflict = fmt.Errorf("serving %s; ignoring %s", served, strings.Join(ignored, "; and "))
	}
	if c.others.setConflict(conflict) && conflict != nil {
		c.config.Log.Warn("the seeds lead to different clusters; correct --seeds", "cause", conflict.Error())
	}
}

// noteStrangers records the clusters that answer at our nodes' addresses. It is
// called when our own cluster has just answered.
func (c *Cluster) noteStrangers() {
	for _, n := range c.Nodes() {
		if stranger, ok := errors.AsType[*StrangerError](n.Failure()); ok {
			c.others.add(stranger.Report)
		}
	}
}

// NoPrimary returns an error while the only shard's address leads to a replica.
func (c *Cluster) NoPrimary() error {
	if members := c.View().Members; len(members) == 1 && c.config.Dialer.Sentinel == nil {
		if n := members[0].Primary; errors.Is(n.Failure(), ErrReplica) {
			return fmt.Errorf("node %s: %w", n.Addr, ErrReplica)
		}
	}
	return nil
}
