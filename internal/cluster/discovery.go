package cluster

import (
	"context"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// roundInterval is the least time between two rounds of queries.
const roundInterval = 125 * time.Millisecond

// A source is where the topology comes from: the nodes themselves, or sentinels.
// Its methods are called on the refresher's goroutine, and must not block.
type source interface {
	// queries returns the queries of one round, which then run in parallel.
	// failingFor is how long rounds have brought no usable report.
	queries(now time.Time, failingFor time.Duration) []query
	// apply updates the cluster from an answer, and returns the report that it
	// used, if any. It returns an error only for a failure that operators should see.
	apply(a answer, now time.Time) (*topology.Report, error)
}

type query func(context.Context) answer

// An answer is the outcome of a query, of either one node or all seeds.
type answer struct {
	node   *Node
	report *topology.Report // the node's; nil if the query failed
	seeds  seedAnswers
}

// Discovery is the state of following the topology.
type Discovery struct {
	Confirmed time.Time // when a report was last applied
	Refreshes uint64    // reports applied
	Failures  uint64    // queries that brought no usable report
	Err       error     // why the seeds last failed, until a report is applied
}

// A refresher keeps a Cluster's topology current: it decides when to ask the
// source. Its fields belong to the goroutine in run.
type refresher struct {
	cluster      *Cluster
	source       source
	log          changeLogger
	answers      chan answer
	failingSince time.Time // when the first round since the last usable report began
}

func newRefresher(c *Cluster) *refresher {
	r := &refresher{
		cluster: c,
		source:  newSlotsSource(c),
		log:     changeLogger{log: c.config.Log, logged: c.View().Topology},
		answers: make(chan answer),
	}
	if c.config.Dialer.Sentinel != nil {
		r.source = newSentinelSource(c)
	}
	return r
}

func (r *refresher) run() {
	c := r.cluster
	ticker := time.NewTicker(roundInterval)
	defer ticker.Stop()
	r.startRound(time.Now())
	for {
		select {
		case <-c.ctx.Done():
			return
		case a := <-r.answers:
			r.receive(a, time.Now())
		case <-ticker.C:
			if now := time.Now(); r.isDue(now) {
				r.startRound(now)
			}
			c.prune()
			r.log.logChanges(c.View().Topology)
		}
	}
}

func (r *refresher) isDue(now time.Time) bool {
	c := r.cluster
	if c.wanted.Swap(false) || !r.failingSince.IsZero() || now.Sub(c.Discovery().Confirmed) >= c.config.RefreshInterval {
		return true
	}
	for _, members := range c.View().Members {
		if members.Primary.ConnState(ReadConn) != Up {
			return true
		}
	}
	return false
}

func (r *refresher) startRound(now time.Time) {
	c := r.cluster
	if r.failingSince.IsZero() {
		r.failingSince = now
	}
	for _, ask := range r.source.queries(now, now.Sub(r.failingSince)) {
		c.tasks.Go(func() {
			select {
			case r.answers <- ask(c.ctx):
			case <-c.ctx.Done():
			}
		})
	}
}

func (r *refresher) receive(a answer, now time.Time) {
	c := r.cluster
	report, err := r.source.apply(a, now)
	d := c.Discovery()
	if report != nil {
		r.failingSince = time.Time{}
		d.Confirmed, d.Err = now, nil
		d.Refreshes++
	} else {
		d.Failures++
	}
	if err != nil && !r.failingSince.IsZero() && c.ctx.Err() == nil {
		d.Err = err
		r.log.logFailure(err)
	}
	c.discovery.Store(&d)
	if report != nil && d.Refreshes == 1 {
		r.log.logFirst(report, c.config.Dialer.Sentinel)
		close(c.ready)
	}
}
