package main

import (
	"context"
	"errors"
	"fmt"
	"log"
	"math"
	"os"
	"path/filepath"
	"time"

	"github.com/slotgate/slotgate/bench/report"
)

// A group is the candidates that are measured in turn, round after round.
type group []*candidate

// A candidate is one service under one workload. It has a process of its own, so
// that no other workload's memory counts against it.
type candidate struct {
	workload workload
	service  service
	endpoint *endpoint
	round    round
}

func (c *candidate) String() string { return c.workload.name + "." + c.service.name }

// run measures the group on bed, and closes it.
func (g group) run(ctx context.Context, bed *testbed) (results report.Results, err error) {
	defer func() { err = errors.Join(err, bed.close()) }()
	for i, c := range g {
		w := c.workload
		if i == 0 || g[i-1].workload.name != w.name {
			log.Printf("%s: %s", w.name, w.title)
		}
		if err := c.start(ctx, bed); err != nil {
			return nil, fmt.Errorf("%s: %w", c, err)
		}
		results = append(results, &report.Series{
			Section: w.section, Workload: w.name, Title: w.title, Service: c.service.name, Versions: c.endpoint.versions,
		})
	}
	for round := range bed.rounds {
		for turn := range g {
			i := (round + turn) % len(g)
			sample, err := g[i].round(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", g[i], err)
			}
			results[i].Samples = append(results[i].Samples, sample)
		}
	}
	for _, c := range g {
		if bed.profileDir != "" && c.endpoint.isSlotgate() {
			if err := c.profile(ctx, bed.settings); err != nil {
				return nil, fmt.Errorf("profile of %s: %w", c, err)
			}
		}
	}
	return results, nil
}

func (c *candidate) start(ctx context.Context, bed *testbed) (err error) {
	if c.endpoint, err = c.service.start(ctx, bed); err == nil {
		c.round, err = c.workload.driver.prepare(ctx, bed, c.endpoint)
	}
	return err
}

// profile saves a CPU profile of further rounds, whose figures are discarded.
func (c *candidate) profile(ctx context.Context, s *settings) error {
	if err := os.MkdirAll(s.profileDir, 0o755); err != nil {
		return err
	}
	seconds := math.Ceil((time.Duration(s.rounds) * s.duration).Seconds())
	saved := make(chan error, 1)
	go func() {
		profile, err := c.endpoint.server.admin(ctx, fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", seconds))
		if err == nil {
			err = os.WriteFile(filepath.Join(s.profileDir, c.String()+".pprof"), profile, 0o644)
		}
		saved <- err
	}()
	for len(saved) == 0 {
		if _, err := c.round(ctx); err != nil {
			return err
		}
	}
	return <-saved
}
