package routing

import (
	"math/rand/v2"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster"
)

const (
	// noise is added to every latency, so that differences below it do not count.
	noise = time.Millisecond
	// crowd is how many waiting calls make a node count as twice as slow.
	crowd = 32
	// farZone is how many times as slow a node in another zone counts.
	farZone = 5
	// A read is hedged once it has taken this many times its node's usual latency.
	hedgeFactor = 3
)

func (f *flight) hedgeableHop(members *cluster.Members, node *cluster.Node, lane cluster.ConnKind, why reason) *hop {
	h := f.hopTo(node, lane, why)
	h.hedgeable = len(members.Replicas) > 0
	return h
}

func laneOf(node *cluster.Node, members *cluster.Members) cluster.ConnKind {
	if node == members.Primary {
		return cluster.ReadConn
	}
	return cluster.ReplicaConn
}

// choose draws one of the nodes that are fit to answer, other than except, or
// returns nil. Equals share the reads, and a slow node gets next to none.
func (f *flight) choose(members *cluster.Members, except *cluster.Node) (chosen *cluster.Node) {
	var total float64
	consider := func(node *cluster.Node, lane cluster.ConnKind) {
		weight := weigh(node.Delay(lane, f.now), node.Waiting().Calls, f.Zone != "" && node.Zone(lane) != f.Zone)
		if total += weight; rand.Float64()*total <= weight {
			chosen = node
		}
	}
	if primary := members.Primary; primary != except && answers(primary) {
		consider(primary, cluster.ReadConn)
	}
	for _, replica := range members.Replicas {
		if replica != except && replica.CanServeReads(members.Primary, f.now) {
			consider(replica, cluster.ReplicaConn)
		}
	}
	return chosen
}

// weigh returns a node's odds of being chosen.
func weigh(delay time.Duration, waiting int64, far bool) float64 {
	cost := (delay + noise).Seconds() * float64(crowd+waiting)
	if far {
		cost *= farZone
	}
	return 1 / (cost * cost * cost)
}

func (f *flight) planHedge(h *hop) {
	h.node.EarnHedge()
	h.hedgeAt = f.now.Add(hedgeFactor*h.node.Latency() + noise)
	f.wakeBy(h.hedgeAt)
}

// hedgeLate sends the eventual reads of each hop that is late to a second node.
func (f *flight) hedgeLate() {
	for _, h := range f.hops {
		switch {
		case h == nil || h.hedgeAt.IsZero():
		case f.now.Before(h.hedgeAt):
			f.wakeBy(h.hedgeAt)
		default:
			h.hedgeAt = time.Time{}
			f.hedge(h)
		}
	}
	f.launch()
}

func (f *flight) hedge(late *hop) {
	var second *hop
	shard := -1
	for c := range late.waiting() {
		if c.Kind != EventualRead || c.past().primaryOnly || c.past().asked != nil {
			continue
		}
		if second == nil {
			if shard = f.shardOf(c); shard < 0 {
				return
			}
			members := &f.view.Members[shard]
			node := f.choose(members, late.node)
			if node == nil || !late.node.SpendHedge() {
				return
			}
			second = f.hopTo(node, laneOf(node, members), hedge)
		}
		if f.shardOf(c) != shard {
			continue
		}
		if call := c.call; call.hedges == nil {
			call.hedges = &budget.Account{Limit: call.Account.Limit, Pool: call.Account.Pool}
		}
		late.node.Stats.Hedges.Add(1)
		second.add(c)
	}
}
