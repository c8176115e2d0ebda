package main

import (
	"context"
	"errors"
	"fmt"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

const (
	feedKeys     = 1000
	feedDeadline = 100 * time.Millisecond
)

// withFault starts slotgate on a cluster of its own, and then applies fault to one of its
// three primaries, which has no replica to take over.
func withFault(fault func(*localcluster.Node) error) starter {
	return func(ctx context.Context, bed *testbed) (*endpoint, error) {
		options := localcluster.Options{Primaries: 3, Args: []string{"--cluster-require-full-coverage", "no"}}
		cluster, err := bed.startClusterWith(ctx, options, small)
		if err != nil {
			return nil, err
		}
		e, err := variant{seeds: cluster.Seeds()}.start(ctx, bed)
		if err != nil {
			return nil, err
		}
		e.lostShard = true
		return e, fault(cluster.Nodes()[0])
	}
}

func kill(node *localcluster.Node) error {
	node.Kill()
	return nil
}

// A feed is callers that render whichever of their keys are reachable.
type feed struct{ callers int }

func (f feed) prepare(ctx context.Context, bed *testbed, e *endpoint) (round, error) {
	// The figures are for an outage that is known. Until then, a call may use up its deadline.
	read := feedReads(e)
	for began := time.Now(); time.Since(began) < time.Second; {
		_, _ = read()
	}
	return loop{f.callers, feedReads}.prepare(ctx, bed, e)
}

func feedReads(e *endpoint) call {
	b := newBatch(small(), feedKeys, uniform)
	return func() (int, error) {
		b.draw()
		ctx, cancel := context.WithTimeout(noDeadline, feedDeadline)
		defer cancel()
		response, err := e.cache.MGet(ctx, &cachev1.MGetRequest{Keys: b.keys, AllowPartial: true})
		if err != nil {
			return 0, err
		}
		served := 0
		for position, item := range response.Items {
			if item.Error == nil {
				served++
				err = errors.Join(err, b.check(position, item.Value, item.Found))
			}
		}
		if served < feedKeys/2 || served < feedKeys && !e.lostShard {
			return 0, fmt.Errorf("only %d of %d keys were served", served, feedKeys)
		}
		return feedKeys, err
	}
}
