package discovery

import (
	"cmp"
	"context"
	"slices"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// slowSeedWait is how long slower seeds get after one has answered. They may
// belong to another cluster, and the choice must not depend on who is fastest.
const slowSeedWait = 500 * time.Millisecond

// Discover returns the topology that a server would start with. If no seed knows
// any slots, it returns an empty report, or else each seed's error.
func Discover(ctx context.Context, via *cluster.Dialer, seeds []topology.Addr) (*topology.Report, error) {
	d := dialer{via}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	if d.Sentinel != nil {
		answers := d.pollSentinels(ctx, seeds, knownSentinels{})
		if clusters := answers.clusters(d.Remap); len(clusters) > 0 {
			report, _ := clusters[0].newestPrimary(topology.Addr{})
			return report, nil
		}
		return nil, answers.err()
	}
	answers := d.pollSeeds(ctx, seeds, d.askNode).wait(func(seedAnswers) time.Duration { return slowSeedWait })
	if clusters := answers.clusters(d.Remap); len(clusters) > 0 {
		return clusters[0].report(), nil
	}
	if i := slices.IndexFunc(answers, func(a seedAnswer) bool { return a.err == nil }); i >= 0 {
		return answers[i].report, nil
	}
	return nil, answers.err()
}

func (d dialer) askNode(ctx context.Context, seed topology.Addr, to cluster.Endpoint) (a seedAnswer) {
	a.report, a.err = d.AskSeed(ctx, seed, to)
	return a
}

// A seedCluster is the answers that came from one cluster, or from the sentinels of
// one primary. It is never empty.
type seedCluster seedAnswers

// clusters groups the answers that have slots by cluster, the preferred one first:
// the one at most addresses, then the one that lists most of the seeds as its
// nodes, then the one at the lowest address. The order of the seeds plays no part.
func (answers seedAnswers) clusters(remap cluster.Remap) []seedCluster {
	var clusters []seedCluster
	for _, a := range answers {
		if !a.hasSlots() {
			continue
		}
		if i := slices.IndexFunc(clusters, func(c seedCluster) bool { return c.includes(a) }); i >= 0 {
			clusters[i] = append(clusters[i], a)
		} else {
			clusters = append(clusters, seedCluster{a})
		}
	}
	listed := func(c seedCluster) (count int) {
		for addr := range c.report().IDs {
			if slices.ContainsFunc(answers, func(a seedAnswer) bool { return a.isAt(addr, remap) }) {
				count++
			}
		}
		return count
	}
	slices.SortStableFunc(clusters, func(a, b seedCluster) int { return cmp.Or(len(b)-len(a), listed(b)-listed(a)) })
	return clusters
}

// isAt reports whether the answer came from the address of the node that announces addr.
func (a seedAnswer) isAt(addr topology.Addr, remap cluster.Remap) bool {
	dialled := remap.Apply(addr)
	return dialled == a.resolved || dialled == remap.Apply(a.seed)
}

func (c seedCluster) includes(other seedAnswer) bool {
	return slices.ContainsFunc(c, func(a seedAnswer) bool {
		return a.resolved == other.resolved || a.report.SameCluster(other.report) || a.sentinel.namesAny(other.sentinel.ids)
	})
}

// report returns the most current of the cluster's reports.
func (c seedCluster) report() *topology.Report {
	return slices.MaxFunc(c, func(a, b seedAnswer) int {
		if a.report.Healthy != b.report.Healthy {
			if a.report.Healthy {
				return 1
			}
			return -1
		}
		return cmp.Compare(a.report.Epoch, b.report.Epoch)
	}).report
}

// seeds returns the seeds that lead to the cluster, each once.
func (c seedCluster) seeds() []string {
	var seeds []string
	for _, a := range c {
		seeds = append(seeds, a.seed.String())
	}
	slices.Sort(seeds)
	return slices.Compact(seeds)
}

// hasMostOf reports whether more than half of the distinct seeds lead to the cluster.
func (c seedCluster) hasMostOf(seeds []topology.Addr) bool {
	distinct := slices.Compact(slices.SortedFunc(slices.Values(seeds), topology.Addr.Compare))
	all := len(distinct)
	elsewhere := slices.DeleteFunc(distinct, func(seed topology.Addr) bool { return slices.Contains(c.seeds(), seed.String()) })
	return 2*len(elsewhere) < all
}

func (c seedCluster) String() string {
	seeds := strings.Join(c.seeds(), ", ")
	switch report := c.report(); {
	case c[0].sentinel.peers != nil:
		return "the primary " + report.From.String() + ", of the sentinels at " + seeds
	case !report.Standalone:
		return "the cluster behind " + seeds + ", whose first primary is " + cluster.DescribeFirstPrimary(report)
	}
	return "the standalone node behind " + seeds
}
