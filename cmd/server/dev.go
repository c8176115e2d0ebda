package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/slotgate/slotgate/internal/cluster/discovery"
	"github.com/slotgate/slotgate/internal/dev/demo"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/server"
)

type devCmd struct {
	Demo bool `help:"Send light traffic, and repeatedly migrate a slot and kill a primary. Watch it on the status page."`
	serverFlags
}

// A store is the local cluster or the embedded store that dev serves.
type store interface {
	Seeds() []string
	Close() error
}

const (
	realStore     = "a local cluster of three primaries and three replicas, removed on exit"
	embeddedStore = `an embedded one-node store, since neither redis-server nor valkey-server is on PATH.
               For a real cluster, install one (apt install redis-server, or brew install redis)`
)

func (c *devCmd) Run(ctx context.Context) (err error) {
	if c.Demo && (c.CallersFile != "" || c.TLSCertFile != "") {
		return misuse{errors.New("--demo calls in plain text and with no token, so it cannot be used with --callers-file or --tls-cert-file")}
	}
	fmt.Println("Starting…")
	var local store
	about := realStore
	local, err = localcluster.Start(ctx, localcluster.Options{
		Replicas: 1, NodeTimeout: 2 * time.Second,
		Args: []string{"--cluster-require-full-coverage", "no"}, // As doctor advises.
	})
	if errors.Is(err, localcluster.ErrNoServer) {
		about = embeddedStore
		local, err = localcluster.StartEmbedded()
		if c.NearCache > 0 {
			c.NearCache = 0
			fmt.Println("The near cache stays off: the embedded store does not report changes to keys.")
		}
	}
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, local.Close()) }()

	seedList := strings.Join(local.Seeds(), ",")
	seeds, err := discovery.ParseSeeds(seedList)
	if err != nil {
		return err
	}
	s, err := c.newServer(ctx, seeds)
	if err != nil {
		return err
	}
	group, ctx := errgroup.WithContext(ctx)
	group.Go(func() error { return s.Run(ctx) })
	select {
	case <-s.Ready():
		greet(s, about, seedList)
		if c.Demo {
			group.Go(func() error { return newDemo(s, local).Run(ctx) })
		}
	case <-ctx.Done():
	}
	return group.Wait()
}

func newDemo(s *server.Server, local store) demo.Demo {
	nodes, _ := local.(*localcluster.Cluster)
	return demo.Demo{
		Server: s.Target(), Cluster: nodes, Pause: 10 * time.Second,
		Say: func(text string) { fmt.Println("Demo:", text) },
	}
}

func greet(s *server.Server, about, seeds string) {
	var flag string
	if addr := s.Target(); addr != "127.0.0.1:50051" {
		flag = " --server " + addr
	}
	fmt.Printf(`
slotgate is ready. Stop it with Ctrl-C.

  gRPC         %s
  Status page  http://%s/
  Serving      %s
  Seeds        %s

Try, in another terminal:

  %[5]s set greeting hello%[6]s
  %[5]s mget greeting nobody%[6]s

`, s.Target(), s.AdminAddr(), about, seeds, os.Args[0], flag)
}
