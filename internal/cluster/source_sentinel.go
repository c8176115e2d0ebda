package cluster

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A sentinelSource asks all sentinels for the primary, and follows the one with
// the newest epoch. Their announcements only start such a query, so one that is
// missed or late does no harm.
type sentinelSource struct {
	cluster *Cluster

	epoch      uint64
	staleSince time.Time // since when only older epochs have been reported
	polling    bool
	lastPoll   time.Time
	announced  atomic.Bool // a sentinel has announced something since the last poll began
	// peers holds the IDs of the sentinels that were not found through the seeds.
	peers    map[topology.Addr]string
	watchers map[topology.Addr]context.CancelFunc
}

func newSentinelSource(c *Cluster) *sentinelSource {
	return &sentinelSource{cluster: c, watchers: map[topology.Addr]context.CancelFunc{}}
}

var errOtherSentinel = errors.New("another sentinel answers at this address")

// queries starts one poll at a time, so that answers cannot arrive out of order.
func (s *sentinelSource) queries(now time.Time, _ time.Duration) []query {
	if s.polling || !s.announced.Swap(false) && now.Sub(s.lastPoll) < seedInterval {
		return nil
	}
	s.polling, s.lastPoll = true, now
	dialer, peers, epoch, started := s.cluster.config.Dialer, s.peers, s.epoch, s.cluster.identity.Load() != nil
	addrs := slices.AppendSeq(slices.Clone(s.cluster.config.Seeds), maps.Keys(peers))
	ask := func(ctx context.Context, seed topology.Addr, to endpoint) seedAnswer {
		a := dialer.askSentinel(ctx, seed, to)
		// A peer's address may have passed to a sentinel of another primary of the same name.
		if id, isPeer := peers[seed]; isPeer && a.err == nil && a.sentinel.id != id {
			return seedAnswer{err: errOtherSentinel}
		}
		return a
	}
	return []query{func(ctx context.Context) answer {
		ctx, cancel := context.WithCancel(ctx)
		defer cancel()
		isNewer := func(a seedAnswer) bool { return started && a.report.Epoch > epoch }
		return answer{seeds: dialer.pollSeeds(ctx, addrs, ask).wait(slowSentinelWait, isNewer)}
	}}
}

var errOldEpoch = errors.New("the sentinels that answer have not heard of the last failover")

func (s *sentinelSource) apply(a answer, now time.Time) (*topology.Report, error) {
	c := s.cluster
	if s.polling = false; s.announced.Load() {
		c.Refresh()
	}
	var primary *Node
	var current topology.Addr
	if members := c.View().Members; len(members) > 0 {
		primary, current = members[0].Primary, members[0].Primary.Addr
	}
	report, agree := a.seeds.newestPrimary(current)
	if report == nil {
		return nil, a.seeds.err()
	}
	if s.acceptEpoch(report.Epoch, now, func() bool { return 2*agree > len(c.config.Seeds)+len(s.peers) || primary.Failure() != nil }) {
		s.follow(a.seeds, report)
	} else if report.From != current {
		return nil, errOldEpoch
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.identity.Store(report)
	if primary != nil && report.From != current {
		// The old primary still answers reads, and takes writes until it is demoted.
		c.removeNode(primary)
	}
	c.install(report.Topology)
	return report, nil
}

// acceptEpoch reports whether to follow a report of epoch. An older one comes from
// a sentinel that is cut off or, if it lasts and is credible, from new sentinels.
func (s *sentinelSource) acceptEpoch(epoch uint64, now time.Time, credible func() bool) bool {
	if epoch < s.epoch {
		if s.staleSince.IsZero() {
			s.staleSince = now
		}
		if now.Sub(s.staleSince) < topology.StaleGrace || !credible() {
			return false
		}
	}
	s.epoch, s.staleSince = epoch, time.Time{}
	return true
}

// follow updates the set of sentinels to ask and to listen to.
func (s *sentinelSource) follow(answers seedAnswers, chosen *topology.Report) {
	c := s.cluster
	peers := maps.Clone(answers[slices.IndexFunc(answers, func(a seedAnswer) bool { return a.report == chosen })].sentinel.peers)
	for _, a := range answers {
		if id, isPeer := s.peers[a.seed]; isPeer && a.err == nil {
			peers[a.seed] = id // A sentinel does not list itself.
		}
	}
	// A seed that leads to one sentinel stands for it. The sentinels behind a shared
	// name stay peers, so that each is listened to.
	idsBySeed := map[topology.Addr][]string{}
	for _, a := range answers {
		if a.err == nil {
			idsBySeed[a.seed] = append(idsBySeed[a.seed], a.sentinel.id)
		}
	}
	for _, seed := range c.config.Seeds {
		ids := idsBySeed[seed]
		maps.DeleteFunc(peers, func(addr topology.Addr, id string) bool { return addr == seed || len(ids) == 1 && ids[0] == id })
	}
	s.peers = peers

	addrs := slices.AppendSeq(slices.Clone(c.config.Seeds), maps.Keys(peers))
	for addr, stop := range s.watchers {
		if !slices.Contains(addrs, addr) {
			stop()
			delete(s.watchers, addr)
		}
	}
	for _, addr := range addrs {
		if s.watchers[addr] == nil {
			ctx, stop := context.WithCancel(c.ctx)
			s.watchers[addr] = stop
			c.tasks.Go(func() { c.watchSentinel(ctx, addr, s.announce) })
		}
	}
}

func (s *sentinelSource) announce() {
	s.announced.Store(true)
	s.cluster.Refresh()
}
