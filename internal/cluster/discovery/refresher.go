// Package discovery finds a cluster from its seeds, and keeps its topology current. It
// decides which reports to believe; package cluster holds the nodes and talks to them.
package discovery

import (
	"context"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// Config sets up a cluster and its discovery.
type Config struct {
	cluster.Config
	Seeds           []topology.Addr
	RefreshInterval time.Duration
}

// A served is the cluster that is being served, and what is known of others.
type served struct {
	*cluster.Cluster
	config Config
	dialer dialer
	others otherClusters
}

// Open returns at once, and discovers the topology in the background.
func Open(config Config) *cluster.Cluster {
	c := &served{Cluster: cluster.New(config.Config), config: config, dialer: dialer{config.Dialer}}
	c.Go(newRefresher(c).run)
	return c.Cluster
}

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
	node   *cluster.Node
	report *topology.Report // the node's; nil if the query failed
	seeds  seedAnswers
}

// A refresher keeps a Cluster's topology current: it decides when to ask the
// source. Its fields belong to the goroutine in run.
type refresher struct {
	cluster      *served
	source       source
	log          changeLogger
	answers      chan answer
	failingSince time.Time // when the first round since the last usable report began
}

func newRefresher(c *served) *refresher {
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

func (r *refresher) run(ctx context.Context) {
	c := r.cluster
	ticker := time.NewTicker(roundInterval)
	defer ticker.Stop()
	r.startRound(time.Now())
	for {
		select {
		case <-ctx.Done():
			return
		case a := <-r.answers:
			r.receive(ctx, a, time.Now())
		case <-ticker.C:
			if now := time.Now(); r.isDue(now) {
				r.startRound(now)
			}
			c.Prune()
			r.log.logChanges(c.View().Topology)
		}
	}
}

func (r *refresher) isDue(now time.Time) bool {
	c := r.cluster
	if c.TakeRefreshRequest() || !r.failingSince.IsZero() || now.Sub(c.Discovery().Confirmed) >= c.config.RefreshInterval {
		return true
	}
	for _, members := range c.View().Members {
		if members.Primary.ConnState(cluster.ReadConn) != cluster.Up {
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
		c.Go(func(ctx context.Context) {
			select {
			case r.answers <- ask(ctx):
			case <-ctx.Done():
			}
		})
	}
}

func (r *refresher) receive(ctx context.Context, a answer, now time.Time) {
	c := r.cluster
	report, err := r.source.apply(a, now)
	c.UpdateDiscovery(func(d *cluster.Discovery) {
		if report == nil {
			d.Failures++
		} else {
			if d.Refreshes == 0 {
				r.log.logFirst(report, c.config.Dialer.Sentinel)
			}
			r.failingSince, d.Confirmed, d.Err = time.Time{}, now, nil
			d.Refreshes++
		}
		if err != nil && !r.failingSince.IsZero() && ctx.Err() == nil {
			d.Err = err
			r.log.logFailure(err)
		}
	})
}
