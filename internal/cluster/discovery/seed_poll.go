package discovery

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A dialer is a cluster.Dialer that can ask many seeds at once.
type dialer struct{ *cluster.Dialer }

// A seedAnswer is what one address of a seed said.
type seedAnswer struct {
	seed     topology.Addr
	resolved topology.Addr // an address of the seed; the seed itself if none is known
	report   *topology.Report
	sentinel sentinelInfo // if a sentinel was asked
	err      error
}

func (a seedAnswer) hasSlots() bool { return a.err == nil && len(a.report.Shards) > 0 }

// seedAnswers are in the order of their addresses.
type seedAnswers []seedAnswer

// A SeedError says why a seed gave no report.
type SeedError struct {
	Seed topology.Addr
	Err  error
}

func (e *SeedError) Error() string { return "seed " + e.Seed.String() + ": " + e.Err.Error() }
func (e *SeedError) Unwrap() error { return e.Err }

// err joins a SeedError for each seed that failed.
func (answers seedAnswers) err() error {
	var errs []error
	bySeed := map[topology.Addr]*SeedError{}
	for _, a := range answers {
		switch known := bySeed[a.seed]; {
		case a.err == nil:
		case known == nil:
			bySeed[a.seed] = &SeedError{a.seed, a.err}
			errs = append(errs, bySeed[a.seed])
		case known.Err.Error() != a.err.Error():
			known.Err = errors.Join(known.Err, a.err)
		}
	}
	return errors.Join(errs...)
}

// A seedPoll is a query of every address of every seed, in parallel.
type seedPoll struct {
	results chan seedAnswer // closed after the last
	answers seedAnswers
}

// askSeed asks one address of a seed. The poll fills in seed and resolved.
type askSeed func(ctx context.Context, seed topology.Addr, to cluster.Endpoint) seedAnswer

// pollSeeds resolves the seeds anew, and starts to ask them.
func (d dialer) pollSeeds(ctx context.Context, seeds []topology.Addr, ask askSeed) *seedPoll {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	p := &seedPoll{results: make(chan seedAnswer, len(seeds)*cluster.MaxResolved)}
	var queries sync.WaitGroup
	for _, seed := range seeds {
		queries.Go(func() {
			addrs := d.Resolve(ctx, seed)
			for _, addr := range addrs {
				to := cluster.Endpoint{Addr: addr, Name: seed.Host}
				if len(addrs) == 1 {
					to.Addr = seed // Nodes that announce no host are then known by this name.
				}
				queries.Go(func() {
					a := ask(ctx, seed, to)
					a.seed, a.resolved = seed, addr
					p.results <- a
				})
			}
		})
	}
	go func() {
		queries.Wait()
		cancel()
		close(p.results)
	}()
	return p
}

// wait returns the answers so far, once all have come or the rest are late. So that a
// silent seed delays little, patience says how long they get after the first with slots.
func (p *seedPoll) wait(patience func(seedAnswers) time.Duration) seedAnswers {
	var first time.Time
	var timeout <-chan time.Time
	for {
		if slices.ContainsFunc(p.answers, seedAnswer.hasSlots) {
			if first.IsZero() {
				first = time.Now()
			}
			timeout = time.After(time.Until(first.Add(patience(p.answers))))
		}
		select {
		case <-timeout:
			return p.sorted()
		case a, ok := <-p.results:
			if !ok {
				return p.sorted()
			}
			p.answers = append(p.answers, a)
		}
	}
}

// waitAll returns all answers, which takes at most the Dialer's Timeout.
func (p *seedPoll) waitAll() seedAnswers {
	for a := range p.results {
		p.answers = append(p.answers, a)
	}
	return p.sorted()
}

func (p *seedPoll) sorted() seedAnswers {
	return slices.SortedFunc(slices.Values(p.answers), func(a, b seedAnswer) int { return a.resolved.Compare(b.resolved) })
}
