package routing

import (
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

// nearReads connects an executor's commands with the near cache. A read that
// misses either fills the cache, or waits for another command's fill of its key.
// With a nil cache, it does nothing.
type nearReads struct {
	cache   *nearcache.Cache
	cluster *cluster.Cluster
	// wake is signalled when a fill that a command waits for has ended.
	wake         chan<- struct{}
	fillWaiters  []*Command
	fillers      []*Command
	hits, misses uint64 // not yet added to the cache's counters
}

// A nearResult says how a read goes on.
type nearResult uint8

const (
	nearSend nearResult = iota // it must be sent to a node
	nearHit                    // it has its reply
	nearWait                   // it waits for another command's fill
)

// lookup looks for the reply to a new command.
func (n *nearReads) lookup(c *Command, now time.Time) (resp.Value, nearResult) {
	if n.cache == nil || c.Kind != EventualRead || !c.Spec.ReturnsTTL {
		return resp.Value{}, nearSend
	}
	n.cluster.FlushReports(now)
	if result, ok := n.cache.Get(c.Args[0], c.Slot, now); ok {
		n.hits++
		return replyOf(result), nearHit
	}
	n.misses++
	return resp.Value{}, n.join(c, now)
}

// join makes c fill its key, or wait for the fill that is under way.
func (n *nearReads) join(c *Command, now time.Time) nearResult {
	state := c.mutableState()
	fill, leads := n.cache.Join(c.Args[0], c.Slot, now, n.wake)
	state.fill, state.awaitsFill = fill, !leads
	// Checked after joining, because a write that comes later invalidates the fill.
	state.primaryOnly = n.cache.JustWritten(c.Args[0], now)
	if !leads {
		n.fillWaiters = append(n.fillWaiters, c)
		return nearWait
	}
	n.fillers = append(n.fillers, c)
	return nearSend
}

// poll calls resume for each waiting command whose fill has ended.
func (n *nearReads) poll(now time.Time, resume func(*Command, resp.Value, nearResult)) {
	waiters := n.fillWaiters
	n.fillWaiters = nil
	for _, c := range waiters {
		if c.done {
			continue
		}
		switch result, filled, ended := c.retry.fill.Poll(now); {
		case filled:
			resume(c, replyOf(result), nearHit)
		case ended:
			resume(c, resp.Value{}, n.join(c, now))
		default:
			n.fillWaiters = append(n.fillWaiters, c)
		}
	}
}

// giveUp appends the waiting commands to ready. When a fill is slow, sending them
// separately tells each the true cause, and counts them towards the node's limits.
func (n *nearReads) giveUp(ready []*Command) []*Command {
	for _, c := range n.fillWaiters {
		c.retry.fill, c.retry.awaitsFill = nil, false
	}
	ready = append(ready, n.fillWaiters...)
	n.fillWaiters = emptied(n.fillWaiters)
	return ready
}

// record tells the cache that c is done.
func (n *nearReads) record(c *Command, now time.Time) {
	switch state := c.state(); {
	case c.Kind.writes():
		for _, key := range c.Keys() {
			n.cache.Wrote(key, now)
		}
	case state.fill == nil || state.awaitsFill:
	case c.Err != nil:
		state.fill.Cancel()
	default:
		result := nearcache.Result{Found: c.Reply.Kind != resp.Null, Value: c.Reply.Bytes}
		if result.Found && c.Reply.Int >= 0 {
			result.TTL = max(milliseconds(c.Reply.Int), time.Nanosecond)
		}
		state.fill.Finish(result, c.Tracked)
	}
}

// countLookups adds the lookups so far to the cache's counters, which all cores share.
func (n *nearReads) countLookups() {
	if n.hits+n.misses > 0 {
		n.cache.Hits.Add(n.hits)
		n.cache.Misses.Add(n.misses)
		n.hits, n.misses = 0, 0
	}
}

// reset cancels any fill that a panic left unfinished, which would otherwise
// delay every later read of its key.
func (n *nearReads) reset() {
	for _, c := range n.fillers {
		if !c.done {
			c.retry.fill.Cancel()
		}
	}
	n.fillers, n.fillWaiters = emptied(n.fillers), emptied(n.fillWaiters)
}

// replyOf returns a cached result as the router delivers a ReturnsTTL read.
func replyOf(result nearcache.Result) resp.Value {
	switch {
	case !result.Found:
		return resp.Value{}
	case result.TTL == 0:
		return resp.Value{Kind: resp.String, Bytes: result.Value, Int: -1}
	}
	return resp.Value{Kind: resp.String, Bytes: result.Value, Int: result.TTL.Milliseconds()}
}

// milliseconds converts a PTTL, which can be longer than any Duration.
func milliseconds(ms int64) time.Duration {
	const longest = int64(1<<63-1) / int64(time.Millisecond)
	return time.Duration(min(ms, longest)) * time.Millisecond
}
