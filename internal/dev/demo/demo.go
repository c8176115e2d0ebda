// Package demo gives the status page something to show: light traffic and, on a
// real cluster, repeated slot migrations and failovers.
package demo

import (
	"context"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"
	"google.golang.org/grpc"

	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// A Demo sends traffic to a running server and injects faults into its cluster.
type Demo struct {
	Server string // the gRPC address
	// Cluster is what the server serves. If it is nil, there is only traffic.
	Cluster *localcluster.Cluster
	// Pause is how long each step stays visible.
	Pause time.Duration
	// Say tells the viewer what is about to happen.
	Say func(string)
}

// Run runs until ctx ends, and returns once all that it started has stopped.
func (d Demo) Run(ctx context.Context) error {
	cache, err := client.New(d.Server, client.WithDialOptions(grpc.WithNoProxy()))
	if err != nil {
		return err
	}
	defer cache.Close()

	group, running := errgroup.WithContext(ctx)
	group.Go(func() error {
		sendTraffic(running, cache)
		return nil
	})
	if d.Cluster == nil {
		d.Say("sending traffic only; a migration and a failover need a real cluster")
	} else {
		d.Say("sending traffic; a slot migration and a failover follow")
		group.Go(func() error { return d.runSteps(running) })
	}
	if err := group.Wait(); err != nil && ctx.Err() == nil {
		return fmt.Errorf("the demo: %w", err)
	}
	return nil
}
