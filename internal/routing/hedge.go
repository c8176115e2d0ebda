package routing

import (
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// hedgeFactor is how many times its node's usual latency a read may take before
// it is hedged: sent to a second node, with the first reply winning.
const hedgeFactor = 3

// maxHedgedReads is the number of commands from which a hop counts as large.
const maxHedgedReads = 4096

// canHedge reports whether another node than the one picked may answer c.
func canHedge(c *Command) bool {
	state := c.state()
	return c.Kind == EventualRead && !state.primaryOnly && state.askTarget == nil && state.copies == 0
}

// hedgeTime returns when to hedge h, which is being sent; or the zero time for never.
func hedgeTime(h *hop, p *picker) time.Time {
	// A large hop is slow because of its size, and would be on any node.
	if !h.hasHedgeable || h.Alone || h.ReplyBytes >= cluster.LargeLoad || len(h.entries) >= maxHedgedReads || h.isHedge || len(p.view.Members[h.shard].Replicas) == 0 {
		return time.Time{}
	}
	h.node.EarnHedge()
	return p.now.Add(hedgeFactor*h.node.Latency() + latencyNoise)
}

// planHedge returns the reads of a late hop to send to a second node, and that
// node. It returns none if no other node can answer, or the late one has had its
// share of hedges.
func planHedge(late *hop, p *picker) (second target, reads []*Command) {
	for entry := range late.waiting() {
		if !canHedge(entry.Command) {
			continue
		}
		shard := p.shardOf(entry.Command)
		if second.node == nil {
			if shard < 0 {
				break
			}
			node := p.pickReadNode(shard, late.node)
			if node == nil || !late.node.SpendHedge() {
				break
			}
			second = p.readTarget(shard, node)
		}
		if shard == int(second.shard) {
			reads = append(reads, entry.Command)
		}
	}
	return second, reads
}
