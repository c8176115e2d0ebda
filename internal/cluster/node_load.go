package cluster

import (
	"fmt"
	"sync/atomic"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
)

// queuedCommandBytes is about what the server holds for a queued command beside
// its arguments. Charging it also bounds the number of commands in a queue.
const queuedCommandBytes = 256

// A Load is work that waits for a node.
type Load struct {
	Calls, Bytes int64
	Writes       bool
}

// Add counts one command.
func (l *Load) Add(head *resp.Head, args [][]byte) {
	l.Bytes += int64(head.Size(args)) + queuedCommandBytes
}

// waitingLoad is the total Load of a node. Writes are also counted on their
// own, so that reads find room while the node has paused writes.
type waitingLoad struct {
	bytes, writeBytes budget.Pool
	calls, writeCalls atomic.Int64
}

func (w *waitingLoad) setLimit(bytes int64) {
	w.bytes.Limit = bytes
	w.writeBytes.Limit, w.writeBytes.Parent = bytes-bytes/8, &w.bytes
}

func (w *waitingLoad) pool(load Load) *budget.Pool {
	if load.Writes {
		return &w.writeBytes
	}
	return &w.bytes
}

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
	load.Bytes = min(load.Bytes, w.writeBytes.Limit)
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
