// Package demo gives the status page something to show: light traffic and, on a
// real cluster, a slot migration and a failover, over and over.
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

// A Demo plays against a running server.
type Demo struct {
	Server string // the gRPC address
	// Cluster is what the server serves. If it is nil, there is only traffic.
	Cluster *localcluster.Cluster
	// Pause is how long each scene stays on view.
	Pause time.Duration
	// Say tells the viewer what is about to happen.
	Say func(string)
}

// Run plays until ctx ends, and returns once all that it started has stopped.
func (d Demo) Run(ctx context.Context) error {
	cache, err := client.New(d.Server, client.WithDialOptions(grpc.WithNoProxy()))
	if err != nil {
		return err
	}
	defer cache.Close()

	group, playing := errgroup.WithContext(ctx)
	group.Go(func() error {
		sendTraffic(playing, cache)
		return nil
	})
	if d.Cluster == nil {
		d.Say("sending traffic only; a migration and a failover need a real cluster")
	} else {
		d.Say("sending traffic; a slot migration and a failover follow")
		group.Go(func() error { return d.playScenes(playing) })
	}
	if err := group.Wait(); err != nil && ctx.Err() == nil {
		return fmt.Errorf("the demo: %w", err)
	}
	return nil
}
