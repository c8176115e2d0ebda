package topology

// A Report is the topology as one node sees it.
type Report struct {
	*Topology
	From Addr
	// Standalone is set if the node is not in cluster mode. It is then the one shard.
	Standalone bool
	// IDs holds the ID of each node in the topology.
	IDs map[Addr]string

	Epoch   uint64 // grows with each failover
	Healthy bool   // the node is in touch with the cluster and sees it serve
}
