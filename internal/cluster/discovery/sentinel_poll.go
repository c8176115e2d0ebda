package discovery

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// How long slower sentinels get after one has answered: while no majority has, and after that.
const (
	majorityWait     = time.Second
	slowSentinelWait = 200 * time.Millisecond
)

// knownSentinels is what earlier polls have found. It is the zero value at the start.
type knownSentinels struct {
	primary topology.Addr
	epoch   uint64
	ids     []string // of our sentinels and nodes
	// peers holds the IDs of the sentinels that are not seeds.
	peers map[topology.Addr]string
}

// choose returns the answers of our sentinels, and true; or else those of the preferred
// other deployment, or nil.
func (k knownSentinels) choose(answers seedAnswers, remap cluster.Remap) (_ seedCluster, ours bool) {
	clusters := answers.clusters(remap)
	for _, c := range clusters {
		if slices.ContainsFunc(c, func(a seedAnswer) bool { return a.report.From == k.primary || a.sentinel.namesAny(k.ids) }) {
			return c, true
		}
	}
	if len(clusters) == 0 {
		return nil, false
	}
	return clusters[0], false
}

var errOtherSentinel = errors.New("another sentinel answers at this address")

// pollSentinels asks the seeds and their peers, until a majority of all the sentinels has
// answered or is late. One that was cut off during a failover still names the old primary.
func (d dialer) pollSentinels(ctx context.Context, seeds []topology.Addr, known knownSentinels) seedAnswers {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	patience := func(answers seedAnswers) time.Duration {
		switch chosen, ours := known.choose(answers, d.Remap); {
		case !chosen.isMajority():
			return majorityWait
		case ours && slices.ContainsFunc(chosen, func(a seedAnswer) bool { return a.report.Epoch > known.epoch }):
			return 0
		}
		return slowSentinelWait
	}
	poll := func(seeds []topology.Addr, peers map[topology.Addr]string, earlier seedAnswers) seedAnswers {
		p := d.pollSeeds(ctx, slices.AppendSeq(slices.Clone(seeds), maps.Keys(peers)), func(ctx context.Context, seed topology.Addr, to cluster.Endpoint) seedAnswer {
			a := d.askSentinel(ctx, seed, to)
			// A peer's address may have passed to a sentinel of another primary of the same name.
			if id, isPeer := peers[seed]; isPeer && a.err == nil && a.sentinel.id != id {
				return seedAnswer{err: errOtherSentinel}
			}
			return a
		})
		p.answers = earlier
		return p.wait(patience)
	}

	answers := poll(seeds, known.peers, nil)
	chosen, _ := known.choose(answers, d.Remap)
	if chosen.isMajority() {
		return answers
	}
	unasked := map[topology.Addr]string{}
	for _, a := range chosen {
		maps.Copy(unasked, a.sentinel.peers)
	}
	maps.DeleteFunc(unasked, func(addr topology.Addr, _ string) bool {
		return known.peers[addr] != "" || slices.Contains(seeds, addr)
	})
	return poll(nil, unasked, answers)
}

// isMajority reports whether the answers come from more than half of the sentinels that they know of.
func (c seedCluster) isMajority() bool {
	answered, all := map[string]bool{}, 0
	for _, a := range c {
		answered[cmp.Or(a.sentinel.id, a.resolved.String())], all = true, max(all, 1+len(a.sentinel.peers))
	}
	return 2*len(answered) > all
}
