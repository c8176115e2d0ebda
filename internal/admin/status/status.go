// Package status serves the status page on the admin port, and the same data as
// JSON. It only reads the counters of other packages.
package status

import (
	"context"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/service/tracking"
	"github.com/slotgate/slotgate/internal/stats"
)

// Sources are what the page shows. Near and Tracking may be nil.
type Sources struct {
	Version         string
	Service         *service.Service
	Cluster         *cluster.Cluster
	Near            *nearcache.Cache
	Tracking        *tracking.Table
	Events          *Events
	Files           *configfile.Watcher
	DroppedLogLines *atomic.Uint64
	// Heat also decides, by its Keys, whether the page may name keys.
	Heat *stats.HotKeys
	// OpenBecause says why the gRPC port is open to callers, if it is.
	OpenBecause []string
}

// A Page samples the state of a server, in bounded memory.
type Page struct {
	sources    Sources
	started    time.Time
	sampler    *sampler
	migrations *migrationWatch
	stop       context.CancelFunc
	tasks      sync.WaitGroup
}

// Open starts sampling.
func Open(sources Sources) *Page {
	ctx, stop := context.WithCancel(context.Background())
	p := &Page{
		sources:    sources,
		started:    time.Now(),
		sampler:    &sampler{sources: sources},
		migrations: &migrationWatch{cluster: sources.Cluster, wanted: make(chan chan struct{})},
		stop:       stop,
	}
	p.tasks.Go(func() { p.sampler.run(ctx) })
	p.tasks.Go(func() { p.migrations.run(ctx) })
	return p
}

// Close stops sampling, and must come before the cluster's Close. The page
// still answers.
func (p *Page) Close() {
	p.stop()
	p.tasks.Wait()
}
