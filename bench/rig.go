package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"runtime"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/redis/go-redis/v9"

	"github.com/slotgate/slotgate/bench/dataset"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// patience bounds whatever should be quick.
const patience = time.Minute

// A rig owns what has been started for a heat.
type rig struct {
	*settings
	cluster  *localcluster.Cluster // three primaries, shared by all heats
	shard    *slowShard            // started on demand
	cleanups []func() error
}

func (r *rig) onClose(cleanup func() error) { r.cleanups = append(r.cleanups, cleanup) }

func (r *rig) close() (err error) {
	for _, cleanup := range slices.Backward(r.cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}

// startCluster starts a cluster that holds the given keys.
func (r *rig) startCluster(ctx context.Context, primaries, replicas int, sets ...data) (*localcluster.Cluster, error) {
	ctx, cancel := context.WithTimeout(ctx, patience)
	defer cancel()
	cluster, err := localcluster.Start(ctx, localcluster.Options{Primaries: primaries, Replicas: replicas})
	if err != nil {
		return nil, fmt.Errorf("start a cluster: %w", err)
	}
	r.onClose(cluster.Close)
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Seeds(), ReadTimeout: patience})
	defer client.Close()
	pipeline := client.Pipeline()
	for _, load := range sets {
		set := load()
		for i := range set.Len {
			pipeline.Set(ctx, set.Name(i), set.Value(i), 0)
		}
	}
	if _, err := pipeline.Exec(ctx); err != nil {
		return nil, fmt.Errorf("fill the cluster: %w", err)
	}
	return cluster, nil
}

// data makes a set when it is first needed, so that a peer's process, which runs
// this program too, does not carry it.
type data func() *dataset.Set

var (
	small   data = sync.OnceValue(dataset.Small)
	large   data = sync.OnceValue(dataset.Large)
	oneSlot data = sync.OnceValue(dataset.OneSlot)
)

// describe names the hardware, the versions and the rounds.
func (r *rig) describe(ctx context.Context) (string, error) {
	version, err := exec.CommandContext(ctx, r.slotgate, "--version").Output()
	if err != nil {
		return "", fmt.Errorf("-slotgate: %w (make build writes the default one)", err)
	}
	info, err := r.cluster.Nodes()[0].Fields(ctx, "INFO", "server")
	if err != nil {
		return "", err
	}
	node := "Redis " + info["redis_version"]
	if valkey, ok := info["valkey_version"]; ok {
		node = "Valkey " + valkey
	}
	cpuInfo, err := os.ReadFile("/proc/cpuinfo")
	if err != nil {
		return "", err
	}
	processor := cmp.Or(procField(cpuInfo, "model name"), runtime.GOARCH)
	return fmt.Sprintf("Medians of %d rounds of %s on %d cores (%s, Linux), shared by the load, the server and the nodes.\n"+
		"slotgate %s, %s, %s, grpc-go %s, go-redis %s, rueidis %s.",
		r.rounds, r.duration, runtime.NumCPU(), processor,
		strings.TrimSpace(strings.TrimPrefix(string(version), "slotgate")), node, runtime.Version(),
		moduleVersion("google.golang.org/grpc"), moduleVersion("github.com/redis/go-redis/v9"), moduleVersion("github.com/redis/rueidis"),
	), nil
}

func moduleVersion(path string) string {
	if build, ok := debug.ReadBuildInfo(); ok {
		for _, module := range build.Deps {
			if module.Path == path {
				return module.Version
			}
		}
	}
	return "of unknown version"
}
