package cluster

import (
	"fmt"

	"github.com/slotgate/slotgate/internal/resp"
)

// queuedCommandBytes is about what the server holds for a command beside its bytes.
// Charging it bounds a queue in commands too.
const queuedCommandBytes = 256

// A Load is work that waits for a node.
type Load struct{ Calls, Bytes int64 }

// Add counts one command.
func (m *Load) Add(head *resp.Head, args [][]byte) {
	m.Bytes += int64(head.Size(args)) + queuedCommandBytes
}

// Reserve counts load as waiting for the node until Release, or returns
// ErrOverloaded. A load past the limit is cut to it, and so has a node to itself.
func (n *Node) Reserve(load *Load) error {
	load.Bytes = min(load.Bytes, n.bytes.Limit)
	// Calls are bounded for the server as a whole. A node that ails gets only
	// a share, so that the callers of other nodes always find room.
	if waiting := n.calls.Load(); waiting >= n.config.MaxCallsPerUnhealthyNode && n.unhealthy() {
		return fmt.Errorf("%w: %d calls, and it is not serving them", ErrOverloaded, waiting)
	}
	if !n.bytes.TryAcquire(load.Bytes) {
		return fmt.Errorf("%w: the limit is %d bytes (--max-node-queue)", ErrOverloaded, n.bytes.Limit)
	}
	n.calls.Add(load.Calls)
	return nil
}

// Release ends a Reserve.
func (n *Node) Release(load Load) {
	n.bytes.Release(load.Bytes)
	n.calls.Add(-load.Calls)
}

// Waiting returns the load that is held.
func (n *Node) Waiting() Load { return Load{Calls: n.calls.Load(), Bytes: n.bytes.Used()} }

func (n *Node) unhealthy() bool {
	return n.State() > Connecting || n.Latency() >= silentAfter || n.Stats.failedWithin(silentAfter)
}
