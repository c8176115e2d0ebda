// Package diagnose asks every node of a cluster how it is, and changes nothing.
// What the answers mean, it leaves to package doctor.
package diagnose

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"sync"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Survey is a cluster at about one moment.
type Survey struct {
	// Report is the topology that most nodes see.
	*topology.Report
	// Nodes are in the order of their addresses.
	Nodes []*Node
	// Seeds are the visits to seeds that are no node's announced address.
	Seeds []*Visit
}

// A Node is a member of the cluster, whether it serves or not.
type Node struct {
	ID string
	// CanServeReads is the ID of a replica's primary, and empty for a primary.
	CanServeReads string
	// Failing is set if another node has stopped hearing from this one, and
	// Linked if one is connected to it.
	Failing, Linked bool
	Visit
}

var errNoAddress = errors.New("the other nodes know no address for it")

// Outline finds the nodes by asking one of them, and visits none.
func Outline(ctx context.Context, dialer *cluster.Dialer, seeds []topology.Addr) (*Survey, error) {
	report, err := dialer.Discover(ctx, seeds)
	if err != nil {
		return nil, err
	}
	s := &Survey{Report: report}
	first := &Visit{Addr: report.From, Report: report}
	first.conduct(ctx, dialer, askMembers)
	s.learn(first)
	return s, nil
}

// TakeSurvey visits all nodes and seeds side by side, so that any number of mute
// ones cost one timeout.
func TakeSurvey(ctx context.Context, dialer *cluster.Dialer, seeds []topology.Addr, more ...Question) (*Survey, error) {
	s, err := Outline(ctx, dialer, seeds)
	if err != nil {
		return nil, err
	}
	questions := append([]Question{askView, askMembers, askInfo, askLatency}, more...)
	visits := map[topology.Addr]*Visit{}
	for pending := s.unvisited(seeds, visits); len(pending) > 0; pending = s.unvisited(nil, visits) {
		round := make([]*Visit, len(pending))
		var wg sync.WaitGroup
		for i, addr := range pending {
			round[i] = &Visit{Addr: addr}
			wg.Go(func() { round[i].conduct(ctx, dialer, questions...) })
		}
		wg.Wait()
		for _, v := range round {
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

// learn adds the nodes that v names. CLUSTER SLOTS has the addresses that the
// server dials, but leaves out failed replicas and primaries without slots.
func (s *Survey) learn(v *Visit) {
	switch {
	case v.Report == nil:
		return
	case s.Standalone && len(s.Nodes) > 0:
		return // Another seed is no part of it.
	}
	for _, shard := range v.Report.Shards {
		primary := s.add(v.Report.IDs[shard.Primary], shard.Primary, "")
		for _, replica := range shard.Replicas {
			s.add(v.Report.IDs[replica], replica, primary.ID)
		}
	}
	for _, m := range v.members {
		node := s.add(m.id, v.announced(m), m.follows)
		if m.myself {
			node.CanServeReads = m.follows
		} else {
			node.Failing, node.Linked = node.Failing || m.failing, node.Linked || m.linked
		}
	}
	slices.SortFunc(s.Nodes, func(a, b *Node) int { return cmp.Or(a.Addr.Compare(b.Addr), cmp.Compare(a.ID, b.ID)) })
}

func (s *Survey) add(id string, addr topology.Addr, follows string) *Node {
	node := s.ByID(id)
	if id == "" {
		node = s.At(addr)
	}
	if node == nil {
		node = &Node{ID: id, CanServeReads: follows, Visit: Visit{Addr: addr}}
		if addr.Port == 0 {
			node.Err = errNoAddress
		}
		s.Nodes = append(s.Nodes, node)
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
func (n *Node) Misdirected() bool { return n.AnsweredAs != "" && n.AnsweredAs != n.ID }

// Reached reports whether n itself took every question.
func (n *Node) Reached() bool { return n.Err == nil && !n.Misdirected() }
