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

// stepTimeout bounds whatever should be quick.
const stepTimeout = time.Minute

// A testbed owns what has been started for a group.
type testbed struct {
	*settings
	cluster  *localcluster.Cluster // three primaries, shared by all groups
	shard    *slowShard            // started on demand
	cleanups []func() error
}

func (bed *testbed) onClose(cleanup func() error) { bed.cleanups = append(bed.cleanups, cleanup) }

func (bed *testbed) close() (err error) {
	for _, cleanup := range slices.Backward(bed.cleanups) {
		err = errors.Join(err, cleanup())
	}
	return err
}

// startCluster starts a cluster that holds the given keys.
func (bed *testbed) startCluster(ctx context.Context, primaries, replicas int, sets ...data) (*localcluster.Cluster, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	cluster, err := localcluster.Start(ctx, localcluster.Options{Primaries: primaries, Replicas: replicas})
	if err != nil {
		return nil, fmt.Errorf("start a cluster: %w", err)
	}
	bed.onClose(cluster.Close)
	client := redis.NewClusterClient(&redis.ClusterOptions{Addrs: cluster.Seeds(), ReadTimeout: stepTimeout})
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
func (bed *testbed) describe(ctx context.Context) (string, error) {
	version, err := exec.CommandContext(ctx, bed.slotgate, "--version").Output()
	if err != nil {
		return "", fmt.Errorf("-slotgate: %w (make build writes the default one)", err)
	}
	info, err := bed.cluster.Nodes()[0].Fields(ctx, "INFO", "server")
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
		bed.rounds, bed.duration, runtime.NumCPU(), processor,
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
