package routing

import (
	"cmp"
	"errors"
	"fmt"
	"math/rand/v2"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

// A plan groups commands into hops.
type plan struct {
	view     *cluster.View
	boarding []*hop
	// shards remembers the choices of this round, so that a key costs the same
	// however many nodes there are.
	shards []shardPlan
	round  uint64
}

type shardPlan struct {
	round                   uint64
	primary, eventual, fill *hop
}

// begin starts a round of grouping, on the newest topology.
func (f *flight) begin() {
	f.view = f.Cluster.View()
	f.round++
	if len(f.shards) < len(f.view.Members) {
		f.shards = make([]shardPlan, len(f.view.Members))
	}
}

func (f *flight) shardPlan(shard int) *shardPlan {
	p := &f.shards[shard]
	if p.round != f.round {
		*p = shardPlan{round: f.round}
	}
	return p
}

// dispatch sends the ready commands, with one hop for each node.
func (f *flight) dispatch() {
	f.begin()
	for _, c := range f.ready {
		if c.done {
			continue
		}
		if h := f.route(c); h != nil {
			h.add(c)
		}
	}
	f.ready = empty(f.ready)
	f.launch()
}

// route returns the hop for c, or nil if it has dealt with c another way.
func (f *flight) route(c *Command) *hop {
	t := c.past()
	if t.asked != nil {
		return f.hopTo(t.asked, cluster.ReadConn, t.why)
	}
	shard := f.shardOf(c)
	if shard < 0 {
		f.uncovered(c)
		return nil
	}
	p, members := f.shardPlan(shard), &f.view.Members[shard]
	if c.Kind == EventualRead {
		switch up := answers(members.Primary); {
		case t.missed && !up:
			f.succeed(c, resp.Value{}, cluster.ReplicaConn)
			return nil
		case t.primaryOnly && up:
			if t.fill != nil {
				return f.hopTo(members.Primary, fillLane(members.Primary), t.why)
			}
		case t.fill != nil:
			if p.fill == nil {
				p.fill = f.fillHop(members, t.why)
			}
			return p.fill
		default:
			if p.eventual == nil {
				node := cmp.Or(f.choose(members, nil), members.Primary)
				p.eventual = f.hedgeableHop(members, node, laneOf(node, members), t.why)
			}
			return p.eventual
		}
	}
	if p.primary == nil {
		p.primary = f.hopTo(members.Primary, cluster.ReadConn, t.why)
	}
	return p.primary
}

// answers reports whether a primary is worth waiting for.
func answers(primary *cluster.Node) bool {
	return primary.ConnState(cluster.ReadConn) <= cluster.Silent
}

// shardOf returns the index of the shard for c, or -1.
func (f *flight) shardOf(c *Command) int {
	if c.Slot != anySlot {
		return f.view.Owner(c.Slot)
	}
	members := f.view.Members
	if len(members) == 0 {
		return -1
	}
	start := rand.N(len(members))
	for i := range members {
		shard := (start + i) % len(members)
		if primary := members[shard].Primary; primary.ConnState(cluster.ReadConn) == cluster.Up && primary != c.past().lastNode() {
			return shard
		}
	}
	return start
}

func (t *trail) lastNode() *cluster.Node {
	if t.last == nil {
		return nil
	}
	return t.last.Node
}

var errUncovered = errors.New("no node serves this slot")

// uncovered deals with a command whose slot has no known primary.
func (f *flight) uncovered(c *Command) {
	f.Cluster.Refresh()
	err := Error{Cause: ClusterDown, Err: errUncovered}
	if cause := f.Cluster.Discovery().Err; cause != nil && len(f.view.Shards) == 0 {
		err.Err = fmt.Errorf("no topology is loaded: %w", cause)
		if cluster.IsRefused(cause) {
			err.Cause = Refused
			f.fail(c, err)
			return
		}
	}
	c.note().last = &err
	f.pause(c, nil)
}
