package discovery

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// isOurs reports whether report describes the cluster that is being served.
func (c *served) isOurs(report *topology.Report) bool {
	ours := c.Identity()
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
	return errors.Is(cause, cluster.ErrReplica) || cause != nil && !c.others.includes(report)
}

// otherClusters remembers the clusters that were seen to answer while ours did.
// Such a cluster is not a rebuilt form of ours.
type otherClusters struct {
	mu      sync.Mutex // guards reports
	reports []*topology.Report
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

// noteSeedClusters warns if the seeds lead to other clusters besides ours.
func (c *served) noteSeedClusters(ctx context.Context, answers seedAnswers) {
	clusters := answers.clusters(c.config.Dialer.Remap)
	if len(clusters) == 0 {
		return
	}
	select {
	case <-c.Ready(): // The first poll may end before its answers are applied.
	case <-ctx.Done():
		return
	}
	identity := c.Identity()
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
	c.UpdateDiscovery(func(d *cluster.Discovery) {
		if conflict != nil && conflict.Error() != fmt.Sprint(d.SeedConflict) {
			c.config.Log.Warn("the seeds lead to different clusters; correct --seeds", "cause", conflict.Error())
		}
		d.SeedConflict = conflict
	})
}

// noteStrangers records the clusters that answer at our nodes' addresses. It is
// called when our own cluster has just answered.
func (c *served) noteStrangers() {
	for _, n := range c.Nodes() {
		if stranger, ok := errors.AsType[*cluster.StrangerError](n.Failure()); ok {
			c.others.add(stranger.Report)
		}
	}
}
