package cluster

import (
	"context"
	"log/slog"
	"math/rand/v2"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Lane is a kind of connection to a node. Lanes never share a socket.
type Lane uint8

const (
	// Main takes writes and reads of a primary. It never says READONLY, so a
	// node that was demoted redirects instead of answering.
	Main Lane = iota
	// Replica takes reads of a replica.
	Replica
	// Tracked takes reads of a primary, which then reports when their keys change.
	Tracked
)

func (lane Lane) setup() []Command {
	switch lane {
	case Replica:
		return []Command{{Head: resp.NewHead("READONLY")}}
	case Tracked:
		return []Command{{Head: resp.NewHead("CLIENT", "TRACKING", "ON")}}
	}
	return nil
}

// A Node is one Redis process, with its connections and its own limits. It
// shares no lock, queue or budget with another.
type Node struct {
	Addr  topology.Addr // as the cluster announces it
	Dials topology.Addr // where it is really reached
	Stats Stats

	config     *Config
	log        *slog.Logger
	tasks      *sync.WaitGroup
	clusterCtx context.Context
	ctx        context.Context // ends when the node leaves the topology
	leave      context.CancelFunc
	untrack    func() // says that changes to the node's keys may go unreported
	born       time.Time

	lanes   [Tracked + 1][]*link
	bytes   budget.Pool
	calls   atomic.Int64
	latency atomic.Int64 // a moving average
	hedges  atomic.Int64 // credit, in reads
	named   atomic.Int64 // when a redirect last named it, as a duration since born

	probing     sync.Once
	replication atomic.Pointer[replication]
}

func (c *Cluster) newNode(addr topology.Addr) *Node {
	n := &Node{
		Addr:       addr,
		Dials:      c.config.Dialer.Remap.Apply(addr),
		config:     &c.config,
		log:        c.config.Log.With("node", addr.String()),
		tasks:      &c.tasks,
		clusterCtx: c.ctx,
		untrack:    func() { c.untrack(addr) },
		born:       time.Now(),
		bytes:      budget.Pool{Limit: c.config.MaxQueueBytes},
	}
	n.ctx, n.leave = context.WithCancel(c.ctx)
	n.hedges.Store(maxHedgeCredit)
	for range c.config.Connections {
		n.lanes[Main] = append(n.lanes[Main], newLink(n, Main))
	}
	n.lanes[Replica] = []*link{newLink(n, Replica)}
	n.lanes[Tracked] = []*link{newLink(n, Tracked)}
	return n
}

// Send queues b, which must not be empty. After an error, nothing was sent and
// b will not come back.
func (n *Node) Send(lane Lane, b *Batch, now time.Time) error {
	return n.link(lane).send(b, now)
}

// link picks among the lane's links one in the best state.
func (n *Node) link(lane Lane) *link {
	links := n.lanes[lane]
	if len(links) == 1 {
		return links[0]
	}
	start := rand.N(len(links))
	best := links[start]
	for i := 1; i < len(links) && best.get() != Up; i++ {
		if l := links[(start+i)%len(links)]; l.get() < best.get() {
			best = l
		}
	}
	return best
}

// LaneState returns how well the node answers on one lane.
func (n *Node) LaneState(lane Lane) State { return n.link(lane).get() }

// State returns how well the node answers on its best lane.
func (n *Node) State() State {
	return min(n.LaneState(Main), n.LaneState(Replica), n.LaneState(Tracked))
}

// ask runs a few commands of the server's own.
func (n *Node) ask(ctx context.Context, lane Lane, commands []Command) ([]Command, error) {
	b := &Batch{Commands: append([]Command(nil), commands...), Inbox: NewInbox()}
	if err := n.Send(lane, b, time.Now()); err != nil {
		return nil, err
	}
	select {
	case <-b.Inbox.Ready:
		for i := range b.Commands {
			if dropped := b.Commands[i].Dropped; dropped != nil {
				return nil, dropped
			}
		}
		return b.Commands, b.Err
	case <-time.After(n.config.Dialer.Timeout):
	case <-ctx.Done():
	}
	defer b.Withdraw()
	return nil, b.Holdup()
}

func (n *Node) warn(what string, cause error) {
	n.Stats.Fail(cause)
	n.log.Warn(what, "cause", cause.Error())
}
