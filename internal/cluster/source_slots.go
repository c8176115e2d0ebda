package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"slices"
	"time"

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
	cluster *Cluster
	merger  topology.Merger
	rebuild rebuildDetector

	asking    map[*Node]bool
	disputed  []topology.Addr
	lastPoll  time.Time
	openPolls int
}

func newSlotsSource(c *Cluster) *slotsSource {
	return &slotsSource{cluster: c, asking: map[*Node]bool{}}
}

func (s *slotsSource) queries(now time.Time, failingFor time.Duration) (queries []query) {
	for _, n := range s.nodesToQuery() {
		s.asking[n] = true
		queries = append(queries, func(ctx context.Context) answer { return answer{node: n, report: n.report(ctx)} })
	}
	s.disputed = nil

	// A poll that a silent seed holds up only halves the rate of further polls.
	failing, sincePoll := len(s.asking) == 0 || failingFor >= seedInterval, now.Sub(s.lastPoll)
	if failing && sincePoll >= seedInterval*time.Duration(1+min(s.openPolls, 1)) ||
		s.cluster.SeedConflict() != nil && sincePoll >= conflictInterval {
		s.lastPoll = now
		s.openPolls++
		queries = append(queries, s.pollSeeds)
	}
	return queries
}

// nodesToQuery prefers the owners of disputed slots, then nodes that are
// connected, then those that would have to be dialled.
func (s *slotsSource) nodesToQuery() []*Node {
	nodes := slices.DeleteFunc(s.cluster.Nodes(), func(n *Node) bool { return s.asking[n] || n.ConnState(ReadConn).Stalled() })
	rank := func(n *Node) int {
		if slices.Contains(s.disputed, n.Addr) {
			return -1
		}
		return int(n.ConnState(ReadConn))
	}
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	slices.SortStableFunc(nodes, func(a, b *Node) int { return cmp.Compare(rank(a), rank(b)) })
	return nodes[:min(len(nodes), nodesPerRound)]
}

// report asks the node for its topology, and returns nil if that fails.
func (n *Node) report(ctx context.Context) *topology.Report {
	replies, err := n.query(ctx, ReadConn, append(slices.Clip(reportQuery), helloCommand))
	if err != nil {
		return nil
	}
	node := parseHello(replies[2].Reply)
	report, _ := parseReport(node, replies[0].Reply, replies[1].Reply, n.Addr)
	if report != nil && node.replica && report.Role(n.Addr) == "primary" {
		// The address has been pointed at the new primary, as managed services do.
		n.cluster.Reconnect(n, ErrReplica)
	}
	return report
}

func (s *slotsSource) pollSeeds(ctx context.Context) answer {
	c := s.cluster
	poll := c.config.Dialer.pollSeeds(ctx, c.config.Seeds, c.config.Dialer.askNode)
	isOurs := func(a seedAnswer) bool { return a.hasSlots() && c.isOurs(a.report) }
	answers := poll.wait(func(answers seedAnswers) time.Duration {
		if slices.ContainsFunc(answers, isOurs) {
			return 0
		}
		return slowSeedWait
	})
	if c.identity.Load() != nil && !slices.ContainsFunc(answers, isOurs) {
		answers = poll.waitAll() // Another cluster is never adopted on partial evidence.
	}
	c.tasks.Go(func() { c.noteSeedClusters(poll.waitAll()) })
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
		s.cluster.Reconnect(a.node, &StrangerError{a.report})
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
	} else if c.identity.Load() != nil {
		if !s.rebuild.evidence(c, c.Nodes(), chosen, now).showsRebuild() {
			return nil, fmt.Errorf("no known node answers, and the seeds lead only to a stranger: %s. "+
				"It is adopted once most seeds lead to it and the known nodes stay away, or on a restart", chosen)
		}
		c.config.Log.Warn("the cluster was rebuilt: no known node answers, and the seeds lead to another cluster, which is served from now on",
			"cluster", chosen.String())
		s.merger = topology.Merger{}
		c.adopt(chosen.report())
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

	c.mu.Lock()
	defer c.mu.Unlock()
	up := func(addr topology.Addr) bool {
		return c.nodes[addr] != nil && c.nodes[addr].ConnState(ReadConn) <= Connecting
	}
	result := s.merger.Merge(c.View().Topology, report, up, now)
	if result.Topology == nil {
		return nil
	}
	c.identity.Store(report)
	c.setTopology(result.Topology)
	if len(result.Disputed) > 0 {
		s.disputed = result.Disputed
		c.Refresh()
	}
	return report
}
