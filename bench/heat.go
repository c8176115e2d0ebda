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

// A heat is the entrants that take turns, round after round.
type heat []*entrant

// An entrant is one service under one workload. It has a process of its own, so
// that no other workload's memory counts against it.
type entrant struct {
	workload workload
	service  service
	endpoint *endpoint
	round    round
}

func (e *entrant) String() string { return e.workload.name + "." + e.service.name }

// plan returns the heats that the flags select.
func (s *settings) plan() []heat {
	var heats []heat
	for _, group := range workloads() {
		var h heat
		for _, w := range group {
			for _, service := range w.services {
				if s.only.MatchString(w.name) && s.services.MatchString(service.name) {
					h = append(h, &entrant{workload: w, service: service})
				}
			}
		}
		if len(h) > 0 {
			heats = append(heats, h)
		}
	}
	return heats
}

// run measures the heat on r, and closes r.
func (h heat) run(ctx context.Context, r *rig) (results report.Results, err error) {
	defer func() { err = errors.Join(err, r.close()) }()
	for i, e := range h {
		w := e.workload
		if i == 0 || h[i-1].workload.name != w.name {
			log.Printf("%s: %s", w.name, w.title)
		}
		if err := e.start(ctx, r); err != nil {
			return nil, fmt.Errorf("%s: %w", e, err)
		}
		results = append(results, &report.Series{Section: w.section, Workload: w.name, Title: w.title, Service: e.service.name})
	}
	for round := range r.rounds {
		for turn := range h {
			i := (round + turn) % len(h)
			sample, err := h[i].round(ctx)
			if err != nil {
				return nil, fmt.Errorf("%s: %w", h[i], err)
			}
			results[i].Samples = append(results[i].Samples, sample)
		}
	}
	for _, e := range h {
		if r.profileDir != "" && e.endpoint.isSlotgate() {
			if err := e.profile(ctx, r.settings); err != nil {
				return nil, fmt.Errorf("profile of %s: %w", e, err)
			}
		}
	}
	return results, nil
}

func (e *entrant) start(ctx context.Context, r *rig) (err error) {
	if e.endpoint, err = e.service.start(ctx, r); err == nil {
		e.round, err = e.workload.driver.prepare(ctx, r, e.endpoint)
	}
	return err
}

// profile saves a CPU profile of further rounds, which count for no figure.
func (e *entrant) profile(ctx context.Context, s *settings) error {
	if err := os.MkdirAll(s.profileDir, 0o755); err != nil {
		return err
	}
	seconds := math.Ceil((time.Duration(s.rounds) * s.duration).Seconds())
	saved := make(chan error, 1)
	go func() {
		profile, err := e.endpoint.server.admin(ctx, fmt.Sprintf("/debug/pprof/profile?seconds=%.0f", seconds))
		if err == nil {
			err = os.WriteFile(filepath.Join(s.profileDir, e.String()+".pprof"), profile, 0o644)
		}
		saved <- err
	}()
	for len(saved) == 0 {
		if _, err := e.round(ctx); err != nil {
			return err
		}
	}
	return <-saved
}
