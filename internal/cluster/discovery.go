package cluster

import (
	"cmp"
	"errors"
	"math/rand/v2"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

const (
	// A round asks roundSize nodes, and starts at most every roundInterval.
	roundSize     = 3
	roundInterval = 125 * time.Millisecond
	// The seeds are asked when the nodes have failed for this long, and at
	// most this often.
	seedInterval = 250 * time.Millisecond
)

// An answer is the outcome of one query for a report.
type answer struct {
	node   *Node // nil if the seeds were asked
	report *topology.Report
	err    error
}

// A refresher keeps a Cluster's topology current. All its state belongs to the
// goroutine in run; only the queries run beside it.
type refresher struct {
	cluster      *Cluster
	merger       topology.Merger
	changeLogger changeLogger
	answers      chan answer

	asking     map[*Node]bool
	disputed   []topology.Addr
	unanswered time.Time // when the first round since the last good report began
	lastSeeded time.Time
	seeding    int // queries of the seeds under way
}

func newRefresher(c *Cluster) *refresher {
	return &refresher{
		cluster:      c,
		changeLogger: changeLogger{log: c.config.Log, told: c.View().Topology},
		answers:      make(chan answer),
		asking:       map[*Node]bool{},
	}
}

func (r *refresher) run() {
	c := r.cluster
	ticker := time.NewTicker(roundInterval)
	defer ticker.Stop()
	r.round(time.Now())
	for {
		select {
		case <-c.ctx.Done():
			return
		case a := <-r.answers:
			r.receive(a)
		case <-ticker.C:
			if now := time.Now(); r.due(now) {
				r.round(now)
			}
			c.prune()
			r.changeLogger.logChanges(c.View().Topology)
		}
	}
}

func (r *refresher) due(now time.Time) bool {
	c := r.cluster
	return c.wanted.Swap(false) || !r.unanswered.IsZero() ||
		now.Sub(c.Discovery().Confirmed) >= c.config.RefreshInterval ||
		slices.ContainsFunc(c.View().Members, func(m Members) bool { return m.Primary.ConnState(ReadConn) != Up })
}

func (r *refresher) round(now time.Time) {
	c := r.cluster
	if r.unanswered.IsZero() {
		r.unanswered = now
	}
	for _, n := range r.nodesToQuery() {
		r.asking[n] = true
		r.query(func() answer {
			replies, err := n.query(c.ctx, ReadConn, reportQuery)
			if err != nil {
				return answer{node: n, err: err}
			}
			report, err := parseReport(replies[0].Reply, replies[1].Reply, n.Addr)
			return answer{node: n, report: report, err: err}
		})
	}
	r.disputed = nil

	// A query of the seeds that a mute one holds up does not put off the next.
	failing := len(r.asking) == 0 || now.Sub(r.unanswered) >= seedInterval
	if failing && now.Sub(r.lastSeeded) >= seedInterval*time.Duration(1+min(r.seeding, 1)) {
		r.lastSeeded = now
		r.seeding++
		r.query(func() answer {
			report, err := c.config.Dialer.Discover(c.ctx, c.config.Seeds)
			return answer{report: report, err: err}
		})
	}
}

// nodesToQuery picks whom to ask: the parties to a dispute, then nodes that are
// connected, then those that would have to be dialled.
func (r *refresher) nodesToQuery() []*Node {
	nodes := slices.DeleteFunc(r.cluster.Nodes(), func(n *Node) bool {
		state := n.ConnState(ReadConn)
		return r.asking[n] || state > Connecting && state != Idle
	})
	rank := func(n *Node) int {
		if slices.Contains(r.disputed, n.Addr) {
			return -1
		}
		return int(n.ConnState(ReadConn))
	}
	rand.Shuffle(len(nodes), func(i, j int) { nodes[i], nodes[j] = nodes[j], nodes[i] })
	slices.SortStableFunc(nodes, func(a, b *Node) int { return cmp.Compare(rank(a), rank(b)) })
	return nodes[:min(len(nodes), roundSize)]
}

func (r *refresher) query(ask func() answer) {
	r.cluster.tasks.Go(func() {
		select {
		case r.answers <- ask():
		case <-r.cluster.ctx.Done():
		}
	})
}

var errUnconvincing = errors.New("the seeds answer, but with no slots or an outdated topology; has the cluster been formed?")

func (r *refresher) receive(a answer) {
	c := r.cluster
	delete(r.asking, a.node)
	believed := a.err == nil && r.applyReport(a.report)

	d := c.Discovery()
	first := believed && d.Refreshes == 0
	if believed {
		r.unanswered = time.Time{}
		d.Confirmed, d.Err = time.Now(), nil
		d.Refreshes++
	} else {
		d.Failures++
	}
	if a.node == nil {
		r.seeding--
		if !r.unanswered.IsZero() && c.ctx.Err() == nil {
			d.Err = cmp.Or(a.err, errUnconvincing)
			r.changeLogger.fail(d.Err)
		}
	}
	c.discovery.Store(&d)
	if first {
		r.changeLogger.begin(a.report)
		close(c.ready)
	}
}

// applyReport merges report into the topology, unless it is empty or stale.
func (r *refresher) applyReport(report *topology.Report) bool {
	c := r.cluster
	c.mu.Lock()
	defer c.mu.Unlock()
	up := func(addr topology.Addr) bool {
		return c.nodes[addr] != nil && c.nodes[addr].ConnState(ReadConn) <= Connecting
	}
	v := r.merger.Merge(c.View().Topology, report, up, time.Now())
	if v.Topology == nil {
		return false
	}
	c.install(v.Topology)
	if len(v.Disputed) > 0 {
		r.disputed = v.Disputed
		c.Refresh()
	}
	return true
}
