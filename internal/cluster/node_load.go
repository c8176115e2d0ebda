package cluster

import (
	"fmt"
	"sync/atomic"

	"github.com/slotgate/slotgate/internal/budget"
)

// queuedCommandBytes is about what the server holds for a queued command beside
// its arguments. Charging it also bounds the number of commands in a queue.
const queuedCommandBytes = 256

// A Load is work that waits for a node.
type Load struct {
	Calls, Bytes int64
	Writes       bool
}

// Add counts one command, whose arguments have that length.
func (l *Load) Add(argBytes int) { l.Bytes += int64(argBytes) + queuedCommandBytes }

// waitingLoad is the total Load of a node. Writes leave room for reads, which go on
// while the node has paused writes. Large loads leave room for small writes too.
type waitingLoad struct {
	bytes, writeBytes, largeBytes budget.Pool
	calls, writeCalls             atomic.Int64
}

func (w *waitingLoad) setLimit(limit int64) {
	w.bytes.Limit = limit
	w.writeBytes.Parent, w.writeBytes.Limit, w.writeBytes.Headroom = &w.bytes, limit, limit/8
	w.largeBytes.Parent, w.largeBytes.Limit, w.largeBytes.Headroom = &w.bytes, limit, limit/16*3
}

func (w *waitingLoad) pool(load Load) *budget.Pool {
	switch {
	case load.Bytes > w.bytes.Limit/64:
		return &w.largeBytes
	case load.Writes:
		return &w.writeBytes
	}
	return &w.bytes
}

// MaxBatchBytes returns the Load.Bytes that a batch of several commands should stay
// under, so that a few large calls fit in the node's queue together.
func (n *Node) MaxBatchBytes() int64 { return max(n.waiting.bytes.Limit/16, 64<<10) }

func (w *waitingLoad) addCalls(load Load, n int64) {
	w.calls.Add(n)
	if load.Writes {
		w.writeCalls.Add(n)
	}
}

// Reserve counts load as waiting for the node until Release, or returns
// ErrOverloaded. A load that is larger than the limit is reduced to most of it,
// so that it is accepted when little else is waiting.
func (n *Node) Reserve(load *Load) error {
	w := &n.waiting
	load.Bytes = min(load.Bytes, w.bytes.Limit/4*3)
	// Calls are bounded for the server as a whole. An unhealthy node gets only a
	// share of them, so that the callers of other nodes always find room.
	calls := w.calls.Load()
	if !load.Writes && n.ConnState(ReadConn) == Up {
		calls -= w.writeCalls.Load()
	}
	if calls >= n.config.MaxCallsPerUnhealthyNode && n.unhealthy() {
		return fmt.Errorf("%w: %d calls, and it is not serving them", ErrOverloaded, calls)
	}
	if !w.pool(*load).TryAcquire(load.Bytes) {
		return fmt.Errorf("%w: the limit is %d bytes (--max-node-queue)", ErrOverloaded, w.bytes.Limit)
	}
	w.addCalls(*load, load.Calls)
	return nil
}

// Release undoes Reserve.
func (n *Node) Release(load Load) {
	n.waiting.pool(load).Release(load.Bytes)
	n.waiting.addCalls(load, -load.Calls)
}

// Waiting returns the load that is reserved.
func (n *Node) Waiting() Load {
	return Load{Calls: n.waiting.calls.Load(), Bytes: n.waiting.bytes.Used()}
}
