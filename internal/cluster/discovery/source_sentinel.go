package discovery

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A sentinelSource asks all sentinels for the primary, and follows the one with
// the newest epoch. Their announcements only start such a query, so one that is
// missed or late does no harm.
type sentinelSource struct {
	cluster *served

	knownSentinels
	rebuild    rebuildDetector
	staleSince time.Time // since when only older epochs have been reported
	polling    bool
	lastPoll   time.Time
	announced  atomic.Bool // a sentinel has announced something since the last poll began
	watchers   map[topology.Addr]context.CancelFunc
}

func newSentinelSource(c *served) *sentinelSource {
	return &sentinelSource{cluster: c, watchers: map[topology.Addr]context.CancelFunc{}}
}

// queries starts one poll at a time, so that answers cannot arrive out of order.
func (s *sentinelSource) queries(now time.Time, _ time.Duration) []query {
	if s.polling || !s.announced.Swap(false) && now.Sub(s.lastPoll) < seedInterval {
		return nil
	}
	s.polling, s.lastPoll = true, now
	c, known := s.cluster, s.knownSentinels
	return []query{func(ctx context.Context) answer {
		return answer{seeds: c.dialer.pollSentinels(ctx, c.config.Seeds, known)}
	}}
}

var errOldEpoch = errors.New("the sentinels that answer have not heard of the last failover")

func (s *sentinelSource) apply(a answer, now time.Time) (*topology.Report, error) {
	c := s.cluster
	s.polling = false
	if s.announced.Load() {
		c.Refresh()
	}
	var primary *cluster.Node
	var current topology.Addr
	if members := c.View().Members; len(members) > 0 {
		primary, current = members[0].Primary, members[0].Primary.Addr
	}
	ours, err := s.chooseSentinels(a.seeds, primary, now)
	if err != nil {
		return nil, err
	}
	report, agree := ours.newestPrimary(current)
	if s.acceptEpoch(report.Epoch, now, func() bool { return 2*agree > len(c.config.Seeds)+len(s.peers) || primary.Failure() != nil }) {
		s.follow(ours, report)
	} else if report.From != current {
		return nil, errOldEpoch
	}

	s.primary = report.From
	if report.From != current {
		c.Adopt(report) // The old primary still answers reads, and takes writes until it is demoted.
	} else {
		c.Update(report, func(*cluster.View) *topology.Topology { return report.Topology })
	}
	c.Go(func(ctx context.Context) { c.noteSeedClusters(ctx, a.seeds) })
	return report, nil
}

// chooseSentinels returns the answers of the sentinels that monitor our primary,
// which is nil at the start. Others are followed only if ours and the primary are gone.
func (s *sentinelSource) chooseSentinels(answers seedAnswers, primary *cluster.Node, now time.Time) (seedCluster, error) {
	chosen, ours := s.choose(answers, s.cluster.config.Dialer.Remap)
	switch {
	case chosen == nil:
		return nil, answers.err()
	case ours || primary == nil:
		s.rebuild.remember(answers)
		return chosen, nil
	case !s.rebuild.evidence(s.cluster, []*cluster.Node{primary}, chosen, now).showsRebuild():
		return nil, fmt.Errorf("no known sentinel answers, and the seeds lead only to a stranger: %s. "+
			"It is adopted once most seeds lead to it and the known primary stays away, or on a restart", chosen)
	}
	s.cluster.config.Log.Warn("the deployment was rebuilt: the known sentinels and their primary do not answer, "+
		"and the seeds lead to another primary, which is served from now on", "cluster", chosen.String())
	s.epoch = 0
	s.rebuild.remember(answers)
	return chosen, nil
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
func (s *sentinelSource) follow(answers seedCluster, chosen *topology.Report) {
	c := s.cluster
	peers := maps.Clone(answers[slices.IndexFunc(answers, func(a seedAnswer) bool { return a.report == chosen })].sentinel.peers)
	s.ids = nil
	for _, a := range answers {
		s.ids = append(s.ids, a.sentinel.ids...)
		peers[a.seed] = a.sentinel.id // A sentinel does not list itself. The seeds are removed below.
	}
	// A seed that leads to one sentinel stands for it. The sentinels behind a shared
	// name stay peers, so that each is listened to.
	idsBySeed := map[topology.Addr][]string{}
	for _, a := range answers {
		idsBySeed[a.seed] = append(idsBySeed[a.seed], a.sentinel.id)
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
			watching, stop := context.WithCancel(context.Background())
			s.watchers[addr] = stop
			c.Go(func(ctx context.Context) {
				defer context.AfterFunc(ctx, stop)()
				c.watchSentinel(watching, addr, s.announce)
			})
		}
	}
}

func (s *sentinelSource) announce() {
	s.announced.Store(true)
	s.cluster.Refresh()
}

// watchSentinel calls announce on each event of a sentinel, until ctx ends.
// While it cannot subscribe, it calls announce every second instead.
func (c *served) watchSentinel(ctx context.Context, addr topology.Addr, announce func()) {
	log := c.config.Log.With("sentinel", addr.String())
	for warned := false; ; {
		subscribed, err := c.dialer.ListenToSentinel(ctx, addr, announce)
		warned = warned && !subscribed
		if !warned && ctx.Err() == nil {
			log.Warn("a sentinel's announcements cannot be followed", "cause", err.Error())
			warned = true
		}
		announce()
		if !backoff.Sleep(ctx, time.Second) {
			return
		}
	}
}
