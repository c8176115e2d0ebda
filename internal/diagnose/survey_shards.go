package diagnose

import (
	"cmp"
	"slices"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A Shard is a primary with all its replicas, failed ones included.
type Shard struct {
	Primary  *Node
	Replicas []*Node
	Slots    []topology.Range
}

// Nodes returns the primary, and then the replicas.
func (s Shard) Nodes() []*Node { return append([]*Node{s.Primary}, s.Replicas...) }

// AllShards returns every node once: first the shards of the topology, at the
// same indexes, and then those without slots.
func (s *Survey) AllShards() []Shard {
	var shards []Shard
	index := map[*Node]int{}
	for i, shard := range s.Shards {
		primary := cmp.Or(s.ByID(s.IDs[shard.Primary]), s.At(shard.Primary))
		index[primary] = i
		shards = append(shards, Shard{Primary: primary, Slots: s.Slots(i)})
	}
	var replicas []*Node
	for _, node := range s.Nodes {
		switch _, owns := index[node]; {
		case owns:
		case node.PrimaryID != "":
			replicas = append(replicas, node)
		default:
			index[node] = len(shards)
			shards = append(shards, Shard{Primary: node})
		}
	}
	for _, replica := range replicas {
		if i, ok := index[s.ByID(replica.PrimaryID)]; ok {
			shards[i].Replicas = append(shards[i].Replicas, replica)
		} else {
			shards = append(shards, Shard{Primary: replica}) // No node lists its primary.
		}
	}
	return shards
}

// Count returns the number of slots in ranges.
func Count(ranges []topology.Range) (slots int) {
	for _, r := range ranges {
		slots += r.Len()
	}
	return slots
}

// differences returns the slots to which a and b give different owners. It compares
// IDs, since two nodes may know a third by different names.
func differences(a, b *topology.Report) []topology.Range {
	ownersA, ownersB := ownerIDs(a), ownerIDs(b)
	return topology.RangesOf(func(slot topology.Slot) bool { return ownersA[a.Owner(slot)+1] != ownersB[b.Owner(slot)+1] })
}

// ownerIDs returns "" for an uncovered slot, and then the ID of each primary.
func ownerIDs(view *topology.Report) []string {
	ids := []string{""}
	for _, shard := range view.Shards {
		ids = append(ids, view.IDs[shard.Primary])
	}
	return ids
}

// adoptCommonView takes the topology that most nodes report, whichever seed was asked.
func (s *Survey) adoptCommonView() {
	if s.Standalone {
		return
	}
	var views []*topology.Report
	votes := map[*topology.Report]int{}
	for _, node := range s.Nodes {
		if node.Report == nil || node.Misdirected() {
			continue
		}
		i := slices.IndexFunc(views, func(view *topology.Report) bool { return differences(view, node.Report) == nil })
		if i < 0 {
			i, views = len(views), append(views, node.Report)
		}
		votes[views[i]]++
	}
	if len(views) > 0 {
		s.Report = slices.MaxFunc(views, func(a, b *topology.Report) int { return votes[a] - votes[b] })
	}
}
