package cluster

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// maxSeedAddrs bounds how many of the addresses behind one name are asked.
const maxSeedAddrs = 8

// Discover returns the first report that covers any slot, from the seeds,
// resolved anew and asked side by side. Failing that it returns an empty
// report, if there was one, or else each seed's error.
func (d *Dialer) Discover(ctx context.Context, seeds []topology.Addr) (*topology.Report, error) {
	return firstReport(ctx, seeds, func(ctx context.Context, seed topology.Addr) (*topology.Report, error) {
		report, err := d.askSeed(ctx, seed)
		if err != nil {
			return nil, &SeedError{seed, err}
		}
		return report, nil
	})
}

// A SeedError says why a seed gave no report.
type SeedError struct {
	Seed topology.Addr
	Err  error
}

func (e *SeedError) Error() string { return "seed " + e.Seed.String() + ": " + e.Err.Error() }
func (e *SeedError) Unwrap() error { return e.Err }

func (d *Dialer) askSeed(ctx context.Context, seed topology.Addr) (*topology.Report, error) {
	ctx, cancel := context.WithTimeout(ctx, d.Timeout)
	defer cancel()
	addrs := []topology.Addr{seed}
	if d.Remap.Apply(seed) == seed {
		// A failed lookup is left for the dial to report.
		if hosts, _ := d.network().LookupHost(ctx, seed.Host); len(hosts) > 1 {
			addrs = nil
			for _, i := range rand.Perm(len(hosts))[:min(len(hosts), maxSeedAddrs)] {
				addrs = append(addrs, topology.Addr{Host: hosts[i], Port: seed.Port})
			}
		}
	}
	report, err := firstReport(ctx, addrs, func(ctx context.Context, addr topology.Addr) (*topology.Report, error) {
		s, err := d.dial(ctx, addr, seed.Host)
		if err != nil {
			return nil, err
		}
		defer s.Close()
		return s.Report(ctx)
	})
	if err == nil && report.Standalone {
		// Known by its name, which its certificate bears and which outlasts its address.
		report.From, report.Shards[0].Primary = seed, seed
	}
	return report, err
}

func firstReport(ctx context.Context, addrs []topology.Addr, ask func(context.Context, topology.Addr) (*topology.Report, error)) (*topology.Report, error) {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	answers := make(chan answer, len(addrs))
	for _, addr := range addrs {
		go func() {
			report, err := ask(ctx, addr)
			answers <- answer{report: report, err: err}
		}()
	}
	var empty *topology.Report
	var errs []error
	for range addrs {
		a := <-answers
		if a.err == nil && len(a.report.Shards) > 0 {
			return a.report, nil
		}
		empty, errs = cmp.Or(empty, a.report), append(errs, a.err)
	}
	if empty != nil {
		return empty, nil
	}
	return nil, errors.Join(errs...)
}
