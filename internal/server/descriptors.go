package server

import (
	"math"
	"syscall"

	"github.com/slotgate/slotgate/internal/admin"
)

const (
	// ownDescriptors are for listeners, files, DNS, the seeds and the trace exporter.
	ownDescriptors = 96
	// descriptorsPerNode is a node's five kinds of connection, with five of each.
	descriptorsPerNode = 25
)

// maxConnections returns how many connections of callers leave file descriptors for the nodes
// and the probes. Under a very low limit, the callers still get half.
func (s *Server) maxConnections() int64 {
	var files syscall.Rlimit // Go has raised the soft limit to the hard one.
	if syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files) != nil {
		return math.MaxInt64
	}
	limit, kept := int64(min(files.Cur, math.MaxInt32)), int64(ownDescriptors+admin.MaxConnections)
	for _, shard := range s.cluster.View().Members {
		kept += int64((1 + len(shard.Replicas)) * (descriptorsPerNode + 3*(s.config.Cluster.Connections-1)))
	}
	return max(limit-kept, limit/2)
}
