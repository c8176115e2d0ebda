// Package diagnose queries every node of a cluster, and derives findings from the
// answers. The survey files collect the answers, and the check files judge them.
// It changes nothing on the nodes.
package diagnose

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Survey is the state of a cluster at about one moment.
type Survey struct {
	// Report is the topology that most nodes see.
	*topology.Report
	// Nodes are in the order of their addresses.
	Nodes []*Node
	// Seeds are the visits to seeds that are no node's announced address.
	Seeds []*Visit
	// Sentinels holds what each seed says, if the seeds are sentinels.
	Sentinels []discovery.SentinelView

	runID string // of a standalone primary
}

// A Node is a member of the cluster, whether it serves or not.
type Node struct {
	ID string
	// PrimaryID is the ID of a replica's primary, and empty for a primary.
	PrimaryID string
	// Failing is set if another node has stopped hearing from this one, and
	// Linked if one is connected to it.
	Failing, Linked bool
	Visit
}

var errNoAddress = errors.New("the other nodes know no address for it")

// Outline finds the nodes by asking one of them, and visits none.
func Outline(ctx context.Context, dialer *cluster.Dialer, seeds []topology.Addr) (*Survey, error) {
	report, err := discovery.Discover(ctx, dialer, seeds)
	if err != nil {
		return nil, err
	}
	s := &Survey{Report: report}
	s.addShards(report)
	first := &Visit{Addr: report.From, Report: report}
	if !report.Standalone {
		first.run(ctx, dialer, askMembers)
		s.learn(first)
	} else if dialer.Sentinel == nil && len(seeds) > 1 {
		first.run(ctx, dialer, askInfo)
		s.runID = first.Info["run_id"]
	}
	return s, nil
}

// TakeSurvey visits all nodes and seeds in parallel, so that any number of silent
// ones cost one timeout.
func TakeSurvey(ctx context.Context, dialer *cluster.Dialer, seeds []topology.Addr, more ...Query) (*Survey, error) {
	s, err := Outline(ctx, dialer, seeds)
	if err != nil {
		return nil, err
	}
	var sentinels sync.WaitGroup
	defer sentinels.Wait()
	nodeSeeds := seeds
	if dialer.Sentinel != nil {
		nodeSeeds = nil
		sentinels.Go(func() { s.Sentinels = discovery.AskSentinels(ctx, dialer, seeds) })
	}
	queries := []Query{askView, askMembers, askAtomicMigrations, askInfo, askLatency}
	for _, ask := range more {
		queries = append(queries, s.onMembers(ask))
	}
	visits := map[topology.Addr]*Visit{}
	for pending := s.unvisited(nodeSeeds, visits); len(pending) > 0; pending = s.unvisited(nil, visits) {
		newVisits := make([]*Visit, len(pending))
		var wg sync.WaitGroup
		for i, addr := range pending {
			newVisits[i] = &Visit{Addr: addr}
			wg.Go(func() { newVisits[i].run(ctx, dialer, queries...) })
		}
		wg.Wait()
		for _, v := range newVisits {
			visits[v.Addr] = v
			s.learn(v)
		}
	}
	for _, node := range s.Nodes {
		if v := visits[node.Addr]; v != nil {
			node.Visit = *v
		}
	}
	for _, addr := range slices.SortedFunc(maps.Keys(visits), topology.Addr.Compare) {
		if s.At(addr) == nil {
			s.Seeds = append(s.Seeds, visits[addr])
		}
	}
	s.adoptCommonView()
	return s, nil
}

// onMembers limits a query to the cluster's own nodes.
func (s *Survey) onMembers(ask Query) Query {
	return func(ctx context.Context, in *visitor) {
		if in.Report == nil || !s.isStranger(in.Visit) {
			ask(ctx, in)
		}
	}
}

func (s *Survey) unvisited(seeds []topology.Addr, visits map[topology.Addr]*Visit) []topology.Addr {
	addrs := slices.Clone(seeds)
	for _, node := range s.Nodes {
		if node.Addr.Port != 0 && visits[node.Addr] == nil {
			addrs = append(addrs, node.Addr)
		}
	}
	slices.SortFunc(addrs, topology.Addr.Compare)
	return slices.Compact(addrs)
}

// learn adds the nodes that v lists, unless it is a stranger. CLUSTER SLOTS has the
// addresses that the server dials; only CLUSTER NODES has failed replicas and
// primaries without slots.
func (s *Survey) learn(v *Visit) {
	if v.Report == nil {
		return
	}
	if v.Stranger = s.isStranger(v); v.Stranger || s.Standalone {
		return
	}
	s.addShards(v.Report)
	for _, m := range v.members {
		node := s.add(m.ID, v.announced(m), m.PrimaryID)
		if m.Myself {
			node.PrimaryID = m.PrimaryID
		} else {
			node.Failing, node.Linked = node.Failing || m.Failing, node.Linked || m.Linked
		}
	}
}

func (s *Survey) isStranger(v *Visit) bool {
	switch {
	case len(s.Shards) == 0 || s.ByID(v.AnsweredAs) != nil:
		return false
	case s.Standalone && v.Report.Standalone:
		// A seed may be a replica, or the primary under another name.
		return s.At(v.Addr) == nil && !v.Replica && v.Info["run_id"] != s.runID
	}
	return !s.SameCluster(v.Report)
}

func (s *Survey) addShards(report *topology.Report) {
	for _, shard := range report.Shards {
		primary := s.add(report.IDs[shard.Primary], shard.Primary, "")
		for _, replica := range shard.Replicas {
			s.add(report.IDs[replica], replica, primary.ID)
		}
	}
}

func (s *Survey) add(id string, addr topology.Addr, primaryID string) *Node {
	node := s.ByID(id)
	if id == "" {
		node = s.At(addr)
	}
	if node == nil {
		node = &Node{ID: id, PrimaryID: primaryID, Visit: Visit{Addr: addr}}
		if addr.Port == 0 {
			node.Err = errNoAddress
		}
		s.Nodes = append(s.Nodes, node)
		slices.SortFunc(s.Nodes, func(a, b *Node) int { return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.ID, b.ID)) })
	}
	return node
}

// ByID returns the node with the given ID, or nil.
func (s *Survey) ByID(id string) *Node {
	return s.find(func(n *Node) bool { return id != "" && n.ID == id })
}

// At returns a node that announces addr, or nil.
func (s *Survey) At(addr topology.Addr) *Node {
	return s.find(func(n *Node) bool { return n.Addr == addr })
}

func (s *Survey) find(match func(*Node) bool) *Node {
	if i := slices.IndexFunc(s.Nodes, match); i >= 0 {
		return s.Nodes[i]
	}
	return nil
}

// Misdirected reports whether another node answers at n's address.
func (n *Node) Misdirected() bool { return n.Stranger || n.AnsweredAs != "" && n.AnsweredAs != n.ID }

// Reached reports whether n itself answered every query.
func (n *Node) Reached() bool { return n.Err == nil && !n.Misdirected() }
