package routing

import (
	"fmt"
	"slices"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// maxPartCommands bounds the commands in a part, so that its transaction does not block its node.
const maxPartCommands = 128

// A slotQueue holds the commands of an Ordered call that are in one slot and share a key
// with another command. They are sent in the call's order, one part at a time.
//
// They cannot simply be pipelined: the node might refuse the first with a redirect and
// run the second. So a part of several commands is a transaction, which the node
// accepts or refuses as a whole.
type slotQueue struct {
	commands []*Command
	// The part in flight is commands[start:end], of which pending are not done.
	start, end, pending int
	// Up to this index, a part is one command.
	singlesEnd int
	// failure, if set, is the error of a command that did not run or may yet run.
	// The commands after it fail, so that they cannot overtake it.
	failure *Error
}

// startInOrder appends to ready those of commands that share no key, and the first part
// of each queue. The commands must be UserCommands of one call, in the call's order.
func startInOrder(commands, ready []*Command, sizes *replySizes) []*Command {
	uses := make(map[string]int, len(commands))
	for _, c := range commands {
		for _, key := range c.Keys() {
			uses[string(key)]++
		}
	}
	queues := map[topology.Slot]*slotQueue{}
	var inOrder []*slotQueue
	for _, c := range commands {
		if !slices.ContainsFunc(c.Keys(), func(key []byte) bool { return uses[string(key)] > 1 }) {
			ready = append(ready, c)
			continue
		}
		q := queues[c.Slot]
		if q == nil {
			q = new(slotQueue)
			queues[c.Slot], inOrder = q, append(inOrder, q)
		}
		c.extra = &commandExtra{keys: c.extras().keys, queue: q}
		q.commands = append(q.commands, c)
	}
	for _, q := range inOrder {
		ready = append(ready, q.nextPart(sizes))
	}
	return ready
}

// nextPart starts the next part, and returns its one command or its transaction.
func (q *slotQueue) nextPart(sizes *replySizes) *Command {
	q.start, q.end = q.end, q.end+1
	first := q.commands[q.start]
	if q.failure != nil {
		state := first.mutableState()
		state.blocked, state.lastErr = true, q.failure
	} else if q.start >= q.singlesEnd {
		for expected := sizes.expectInPart(first); q.end < min(len(q.commands), q.start+maxPartCommands); q.end++ {
			expected += sizes.expectInPart(q.commands[q.end])
			if expected > maxHopReplyBytes {
				break
			}
		}
	}
	q.pending = q.end - q.start
	if q.start > 0 && first.retry == nil {
		first.mutableState().reason = reasonOrder
	}
	if q.pending == 1 {
		return first
	}
	tx := newTransaction(q.commands[q.start:q.end])
	tx.call, tx.extra.queue, tx.mutableState().reason = first.call, q, first.state().reason
	for _, c := range tx.extra.parts {
		// Shared, so that if the call is aborted each fails with the transaction's last error.
		c.retry = tx.mutableState()
	}
	return &tx
}

// split replaces the transaction in flight by its commands, and returns the first.
func (q *slotQueue) split(tx *Command, reason hopReason) *Command {
	tx.done = true
	for _, c := range tx.extra.parts {
		c.retry = &retryState{
			reason: reason, lastErr: tx.retry.lastErr, maybeRan: tx.retry.maybeRan, resent: tx.retry.resent,
			primaryOnly: true, // As the transaction was.
		}
	}
	q.singlesEnd, q.end = q.end, q.start
	return q.nextPart(nil)
}

// commandDone appends the next part to ready, if c was the last of its own.
func (q *slotQueue) commandDone(c *Command, ready []*Command, sizes *replySizes) []*Command {
	if err := c.Err; q.failure == nil && err != nil && !err.isFinal() {
		q.failure = &Error{Cause: err.Cause, Node: err.Node, Err: fmt.Errorf("not sent, because an earlier command in its slot failed: %w", err.Err)}
	}
	q.pending--
	if q.pending > 0 || q.end == len(q.commands) || c.call.abortErr != nil {
		return ready
	}
	return append(ready, q.nextPart(sizes))
}
