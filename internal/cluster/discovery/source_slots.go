package discovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

const (
	// nodesPerRound is how many nodes are asked at a time.
	nodesPerRound = 3
	// The seeds are asked when the nodes have failed for seedInterval, and at most that often.
	seedInterval = 250 * time.Millisecond
	// While the seeds lead to several clusters, they are also asked this often.
	conflictInterval = 10 * time.Second
)

// A slotsSource reads the topology with CLUSTER SLOTS: from the known nodes or,
// if they fail, from the seeds. It serves a seed outside cluster mode as one shard.
type slotsSource struct {
	cluster *served
	merger  topology.Merger
	rebuild rebuildDetector

	asking    map[*cluster.Node]bool
	disputed  []topology.Addr
	lastPoll  time.Time
	openPolls int
}

func newSlotsSource(c *served) *slotsSource {
	return &slotsSource{cluster: c, asking: map[*cluster.Node]bool{}}
}

func (s *slotsSource) queries(now time.Time, failingFor time.Duration) (queries []query) {
	for _, n := range s.nodesToQuery() {
		s.asking[n] = true
		queries = append(queries, func(ctx context.Context) answer { return answer{node: n, report: n.Report(ctx)} })
	}
	s.disputed = nil

	// A poll that a silent seed holds up only halves the rate of further polls.
	failing, sincePoll := len(s.asking) == 0 || failingFor >= seedInterval, now.Sub(s.lastPoll)
	if failing && sincePoll >= seedInterval*time.Duration(1+min(s.openPolls, 1)) ||
		s.cluster.Discovery().SeedConflict != nil && sincePoll >= conflictInterval {
		s.lastPoll = now
		s.openPolls++
		queries = append(queries, s.pollSeeds)
	}
	return queries
}

// nodesToQuery prefers the owners of disputed slots, then nodes that are
// connected, then those that would have to be dialled.
func (s *slotsSource) nodesToQuery() []*cluster.Node {
	nodes := slices.DeleteFunc(s.cluster.Nodes(), func(n *cluster.Node) bool { return s.asking[n] || n.ConnState(cluster.ReadConn).Stalled() })
	rank := func(n *cluster.Node) int {
		if slices.Contains(s.disputed, n.Addr) {
			return -1
		}
		return int(n.ConnState(cluster.ReadConn))
	}
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	slices.SortStableFunc(nodes, func(a, b *cluster.Node) int { return cmp.Compare(rank(a), rank(b)) })
	return nodes[:min(len(nodes), nodesPerRound)]
}

func (s *slotsSource) pollSeeds(ctx context.Context) answer {
	c := s.cluster
	poll := c.dialer.pollSeeds(ctx, c.config.Seeds, c.dialer.askNode)
	isOurs := func(a seedAnswer) bool { return a.hasSlots() && c.isOurs(a.report) }
	answers := poll.wait(func(answers seedAnswers) time.Duration {
		if slices.ContainsFunc(answers, isOurs) {
			return 0
		}
		return slowSeedWait
	})
	if c.Identity() != nil && !slices.ContainsFunc(answers, isOurs) {
		answers = poll.waitAll() // Another cluster is never adopted on partial evidence.
	}
	c.Go(func(ctx context.Context) { c.noteSeedClusters(ctx, poll.waitAll()) })
	return answer{seeds: answers}
}

func (s *slotsSource) apply(a answer, now time.Time) (*topology.Report, error) {
	if a.node == nil {
		s.openPolls--
		return s.applySeeds(a.seeds, now)
	}
	delete(s.asking, a.node)
	switch {
	case a.report == nil:
		return nil, nil
	case !s.cluster.isOurs(a.report):
		// The connection was checked when it was opened. The node has been reset since.
		s.cluster.Reconnect(a.node, &cluster.StrangerError{Report: a.report})
		return nil, nil
	}
	return s.merge(a.report, now), nil
}

var errNoUsableReport = errors.New("the seeds answer, but with no slots or an outdated topology; has the cluster been formed?")

func (s *slotsSource) applySeeds(answers seedAnswers, now time.Time) (*topology.Report, error) {
	c := s.cluster
	clusters := answers.clusters(c.config.Dialer.Remap)
	if len(clusters) == 0 {
		if slices.ContainsFunc(answers, func(a seedAnswer) bool { return a.err == nil }) {
			return nil, errNoUsableReport
		}
		return nil, answers.err()
	}
	chosen := clusters[0]
	if i := slices.IndexFunc(clusters, func(found seedCluster) bool { return c.isOurs(found.report()) }); i >= 0 {
		chosen = clusters[i]
	} else if c.Identity() != nil {
		if !s.rebuild.evidence(c, c.Nodes(), chosen, now).showsRebuild() {
			return nil, fmt.Errorf("no known node answers, and the seeds lead only to a stranger: %s. "+
				"It is adopted once most seeds lead to it and the known nodes stay away, or on a restart", chosen)
		}
		c.config.Log.Warn("the cluster was rebuilt: no known node answers, and the seeds lead to another cluster, which is served from now on",
			"cluster", chosen.String())
		s.merger = topology.Merger{}
		c.Adopt(chosen.report())
	}
	s.rebuild.remember(answers)
	if report := s.merge(chosen.report(), now); report != nil {
		return report, nil
	}
	return nil, errNoUsableReport
}

// merge applies a report of our cluster and returns it, or nil if it is stale.
func (s *slotsSource) merge(report *topology.Report, now time.Time) *topology.Report {
	c := s.cluster
	s.rebuild.goneSince = time.Time{}
	c.noteStrangers()

	var result topology.MergeResult
	c.Update(report, func(current *cluster.View) *topology.Topology {
		up := map[topology.Addr]bool{}
		for _, members := range current.Members {
			up[members.Primary.Addr] = members.Primary.ConnState(cluster.ReadConn) <= cluster.Connecting
		}
		result = s.merger.Merge(current.Topology, report, func(addr topology.Addr) bool { return up[addr] }, now)
		return result.Topology
	})
	if result.Topology == nil {
		return nil
	}
	if len(result.Disputed) > 0 {
		s.disputed = result.Disputed
		c.Refresh()
	}
	return report
}
