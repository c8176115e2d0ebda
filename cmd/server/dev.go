package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/localcluster"
	"github.com/slotgate/slotgate/internal/server"
)

type devCmd struct {
	serverFlags
}

// A store is what dev serves.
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
	fmt.Println("Starting…")
	var local store
	about := realStore
	local, err = localcluster.Start(ctx, localcluster.Options{Replicas: 1, NodeTimeout: 2 * time.Second})
	if errors.Is(err, localcluster.ErrNoServer) {
		about = embeddedStore
		local, err = localcluster.StartEmbedded()
	}
	if errors.Is(err, context.Canceled) {
		return nil
	} else if err != nil {
		return err
	}
	defer func() { err = errors.Join(err, local.Close()) }()

	seedList := strings.Join(local.Seeds(), ",")
	seeds, err := cluster.ParseSeeds(seedList)
	if err != nil {
		return err
	}
	s, err := c.newServer(ctx, seeds)
	if err != nil {
		return err
	}
	go func() {
		<-s.Ready()
		greet(s, about, seedList)
	}()
	return s.Run(ctx)
}

func greet(s *server.Server, about, seeds string) {
	var flag string
	if addr := s.Addr().String(); addr != "127.0.0.1:50051" {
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

`, s.Addr(), s.AdminAddr(), about, seeds, os.Args[0], flag)
}
