// Package localcluster runs a real cluster as child processes on loopback, and
// operates on it: it moves slots, fails over, and adds and removes nodes.
package localcluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"
)

// SlotCount is the number of slots in a cluster.
const SlotCount = 16384

// A Cluster is a set of nodes and their temporary directory. Its methods wait
// for as long as their context allows.
type Cluster struct {
	options    Options
	binary     string
	dir        string
	standalone bool

	mu      sync.Mutex // guards the rest
	nodes   []*Node
	removed []*Node
}

// Start forms a cluster, and returns once it has settled. The context bounds
// only the start.
func Start(ctx context.Context, options Options) (*Cluster, error) {
	primaries := cmp.Or(options.Primaries, 3)
	c, err := start(ctx, options, primaries*(1+options.Replicas), false)
	if err != nil {
		return nil, err
	}
	if err := c.form(ctx, primaries); err != nil {
		return nil, errors.Join(fmt.Errorf("form a local cluster: %w", err), c.Close())
	}
	return c, nil
}

// StartStandalone starts one node that is not in cluster mode. Of the result's
// methods, only Nodes, Seeds and Close apply.
func StartStandalone(ctx context.Context, options Options) (*Cluster, error) {
	return start(ctx, options, 1, true)
}

func start(ctx context.Context, options Options, count int, standalone bool) (*Cluster, error) {
	options.Host = cmp.Or(options.Host, "127.0.0.1")
	if err := options.validate(); err != nil {
		return nil, err
	}
	binary, err := FindEngine()
	if err != nil {
		return nil, err
	}
	dir, err := os.MkdirTemp("", "slotgate-cluster-")
	if err != nil {
		return nil, err
	}
	c := &Cluster{options: options, binary: binary, dir: dir, standalone: standalone}
	group, ctx := errgroup.WithContext(ctx)
	for range count {
		group.Go(func() error {
			_, err := c.startNode(ctx, !standalone)
			return err
		})
	}
	if err := group.Wait(); err != nil {
		return nil, errors.Join(err, c.Close())
	}
	return c, nil
}

// Nodes returns every node, running or not. The first primaries come first, in
// the order of their slots.
func (c *Cluster) Nodes() []*Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	return slices.Clone(c.nodes)
}

// running returns the nodes that are neither killed nor frozen.
func (c *Cluster) running() []*Node {
	return slices.DeleteFunc(c.Nodes(), func(n *Node) bool { return !n.Running() })
}

// Seeds returns the address of every node.
func (c *Cluster) Seeds() []string {
	var seeds []string
	for _, node := range c.Nodes() {
		seeds = append(seeds, node.Addr)
	}
	return seeds
}

// Close stops every node and removes their files.
func (c *Cluster) Close() error {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, node := range slices.Concat(c.nodes, c.removed) {
		node.Kill()
	}
	return os.RemoveAll(c.dir)
}

// poll repeats check until it passes. If ctx ends first, the error includes
// the last failure.
func poll(ctx context.Context, check func() error) error {
	var last error
	for {
		err := check()
		if err == nil {
			return nil
		}
		if last == nil || ctx.Err() == nil {
			last = err
		}
		select {
		case <-ctx.Done():
			return fmt.Errorf("%w: %w", context.Cause(ctx), last)
		case <-time.After(20 * time.Millisecond):
		}
	}
}
