package routing

import (
	"cmp"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
)

// A target is where a command is sent.
type target struct {
	route
	// shard is an index into the view, or -1. It only speeds up finding the hop.
	shard int32
}

// Commands with equal routes share a hop.
type route struct {
	node *cluster.Node // nil if no node can take the command
	conn cluster.ConnKind
	// These keep a command out of the hop of ordinary ones. large and afterCut spare those
	// a delay or a cut, and writesInTransaction a node's refusal of MULTI.
	large, afterCut, writesInTransaction bool
}

func newTarget(node *cluster.Node, shard int, conn cluster.ConnKind) target {
	return target{route{node: node, conn: conn}, int32(shard)}
}

// A picker chooses the node and the kind of connection for each command. It
// changes no command.
type picker struct {
	zone string
	view *cluster.View
	now  time.Time
	// choices holds this round's node for the eventual reads of each shard, so
	// that they travel in one hop.
	choices []shardChoice
	round   uint64
}

type shardChoice struct {
	round      uint64
	read, fill target
}

// begin starts a round of picking.
func (p *picker) begin(view *cluster.View, now time.Time) {
	p.view, p.now = view, now
	p.round++
}

func (p *picker) pick(c *Command) target {
	state := c.state()
	if state.askTarget != nil {
		return newTarget(state.askTarget, -1, primaryConn(c))
	}
	shard := p.shardOf(c)
	if shard < 0 {
		return target{}
	}
	primary := p.view.Members[shard].Primary
	switch {
	case c.Kind == TrackedRead:
		return newTarget(primary, shard, trackingConn(primary))
	case c.Kind != EventualRead:
	case !state.primaryOnly || !isResponsive(primary):
		return p.pickEventual(shard, state.fill != nil)
	case state.fill != nil:
		return newTarget(primary, shard, trackingConn(primary))
	}
	return newTarget(primary, shard, primaryConn(c))
}

// primaryConn returns the kind of connection on which a primary gets c.
func primaryConn(c *Command) cluster.ConnKind {
	switch writes := c.Kind.writes(); {
	case writes && c.Spec.class == builtin && !c.Spec.ReturnsValue:
		return cluster.WriteConn
	case writes:
		return cluster.UserWriteConn
	}
	return cluster.ReadConn
}

// shardOf returns the index of the shard for c, or -1.
func (p *picker) shardOf(c *Command) int {
	if c.Slot != anySlot {
		return p.view.Owner(c.Slot)
	}
	members := p.view.Members
	if node := c.extras().node; node != nil {
		return slices.IndexFunc(members, func(m cluster.Members) bool { return m.Primary == node })
	}
	if len(members) == 0 {
		return -1
	}
	// Any primary will do. Prefer one that is up, and has not just refused c.
	start, last := rand.N(len(members)), c.state().lastErr
	for i := range members {
		shard := (start + i) % len(members)
		if primary := members[shard].Primary; primary.ConnState(cluster.ReadConn) == cluster.Up && (last == nil || primary != last.Node) {
			return shard
		}
	}
	return start
}

// primaryOf returns the primary of c's slot, or nil.
func (p *picker) primaryOf(c *Command) *cluster.Node {
	if c.Slot == anySlot || p.view.Owner(c.Slot) < 0 {
		return nil
	}
	return p.view.Members[p.view.Owner(c.Slot)].Primary
}

// isResponsive reports whether a primary is worth waiting for.
func isResponsive(primary *cluster.Node) bool {
	return primary != nil && !primary.ConnState(cluster.ReadConn).Failed()
}

// pickEventual returns this round's target for a shard's eventual reads. fills
// says whether their results are to be put in the near cache.
func (p *picker) pickEventual(shard int, fills bool) target {
	if len(p.choices) < len(p.view.Members) {
		p.choices = make([]shardChoice, len(p.view.Members))
	}
	choice := &p.choices[shard]
	if choice.round != p.round {
		*choice = shardChoice{round: p.round}
	}
	if fills {
		if choice.fill.node == nil {
			choice.fill = p.pickFill(shard)
		}
		return choice.fill
	}
	if choice.read.node == nil {
		choice.read = p.readTarget(shard, cmp.Or(p.pickReadNode(shard, nil), p.view.Members[shard].Primary))
	}
	return choice.read
}

func (p *picker) readTarget(shard int, node *cluster.Node) target {
	if node == p.view.Members[shard].Primary {
		return newTarget(node, shard, cluster.ReadConn)
	}
	return newTarget(node, shard, cluster.ReplicaConn)
}

// maxFillDelay is the delay up to which a primary gets every near-cache fill.
// Past it, a quick reply from a replica is better than one that can be cached.
const maxFillDelay = 10 * time.Millisecond

func (p *picker) pickFill(shard int) target {
	primary := p.view.Members[shard].Primary
	if !isResponsive(primary) || max(primary.Delay(cluster.TrackingConn, p.now), primary.Delay(cluster.ReadConn, p.now)) >= maxFillDelay {
		if node := p.pickReadNode(shard, nil); node != nil && node != primary {
			return p.readTarget(shard, node)
		}
	}
	return newTarget(primary, shard, trackingConn(primary))
}

// trackingConn returns TrackingConn, unless that connection is failing.
func trackingConn(primary *cluster.Node) cluster.ConnKind {
	if primary.ConnState(cluster.TrackingConn).Failed() {
		return cluster.ReadConn
	}
	return cluster.TrackingConn
}

// pickReadNode makes a weighted random choice among the nodes of a shard that can
// serve an eventual read, other than except. It returns nil if there is none.
func (p *picker) pickReadNode(shard int, except *cluster.Node) (chosen *cluster.Node) {
	var total float64
	consider := func(node *cluster.Node, conn cluster.ConnKind) {
		weight := nodeWeight(node.Delay(conn, p.now), node.Waiting().Calls, p.zone != "" && node.Zone(conn) != p.zone)
		total += weight
		if rand.Float64()*total <= weight {
			chosen = node
		}
	}
	members := &p.view.Members[shard]
	if primary := members.Primary; primary != except && isResponsive(primary) {
		consider(primary, cluster.ReadConn)
	}
	for _, replica := range members.Replicas {
		if replica != except && replica.CanServeReads(members.Primary, p.now) {
			consider(replica, cluster.ReplicaConn)
		}
	}
	return chosen
}

const (
	// latencyNoise is added to every latency, so that smaller differences do not count.
	latencyNoise = time.Millisecond
	// busyCalls is how many waiting calls make a node count as twice as slow.
	busyCalls = 32
	// otherZoneFactor is how many times as slow a node in another zone counts.
	otherZoneFactor = 5
)

// nodeWeight returns a node's relative chance of being chosen. Equal nodes share
// the reads, and a slow node gets almost none.
func nodeWeight(delay time.Duration, waiting int64, otherZone bool) float64 {
	cost := (delay + latencyNoise).Seconds() * float64(busyCalls+waiting)
	if otherZone {
		cost *= otherZoneFactor
	}
	return 1 / (cost * cost * cost)
}

// guessAskTarget returns a primary that an ASK without a host may mean, or nil. A
// wrong guess costs one hop: a node that is not importing the slot answers MOVED.
func (p *picker) guessAskTarget(port int, source *cluster.Node) *cluster.Node {
	for _, i := range rand.Perm(len(p.view.Members)) {
		if n := p.view.Members[i].Primary; n != source && n.Addr.Port == port {
			return n
		}
	}
	return nil
}
