package topology

// A Report is the topology as one node, or one sentinel, sees it.
type Report struct {
	*Topology
	// From is the node that was asked. In a sentinel's report it is the primary.
	From Addr
	// Standalone is set if the nodes are not in cluster mode. There is then one shard.
	Standalone bool
	// IDs holds the ID of each node in the topology, where that is known.
	IDs map[Addr]string
	// Hostnames holds the names that nodes announce beside their addresses.
	Hostnames map[Addr]string

	Epoch   uint64 // grows with each failover
	Healthy bool   // the node is in touch with the cluster, and the cluster is up
}

// StandaloneReport returns the report in which shard has every slot.
func StandaloneReport(shard Shard) *Report {
	b := new(Builder)
	b.Assign(Range{First: 0, Last: NumSlots - 1}, shard)
	return &Report{Topology: b.Build(), From: shard.Primary, Standalone: true, IDs: map[Addr]string{}}
}

// SameCluster reports whether r and other describe one cluster.
//
// A Redis Cluster has no ID of its own, but its nodes have random IDs that
// survive restarts, so two reports are of one cluster if they share a node.
// A report without slots lists no node, and matches nothing. Outside cluster
// mode there are no lasting IDs, and the primary's address has to do.
func (r *Report) SameCluster(other *Report) bool {
	switch {
	case len(r.Shards) == 0 || len(other.Shards) == 0 || r.Standalone != other.Standalone:
		return false
	case r.Standalone:
		return r.From == other.From
	}
	ids := make(map[string]bool, len(r.IDs))
	for _, id := range r.IDs {
		ids[id] = true // Also "", so that a proxy that gives no IDs matches itself.
	}
	for _, id := range other.IDs {
		if ids[id] {
			return true
		}
	}
	return false
}
