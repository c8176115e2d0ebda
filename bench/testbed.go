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
	"time"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// stepTimeout bounds each step that should be quick.
const stepTimeout = time.Minute

// A testbed owns what has been started for a group.
type testbed struct {
	*settings
	cluster  *localcluster.Cluster // three primaries, shared by all groups
	seeds    []string              // of cluster, unless slowLink is set
	slowLink bool
	built    map[string]bool // the directories of the programs that are built, shared by all groups
	shard    *slowShard      // started on demand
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
	return bed.startClusterWith(ctx, localcluster.Options{Primaries: primaries, Replicas: replicas}, sets...)
}

func (bed *testbed) startClusterWith(ctx context.Context, options localcluster.Options, sets ...data) (*localcluster.Cluster, error) {
	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	cluster, err := localcluster.Start(ctx, options)
	if err != nil {
		return nil, fmt.Errorf("start a cluster: %w", err)
	}
	bed.onClose(cluster.Close)
	for _, set := range sets {
		if err := store(ctx, cluster.Seeds(), set()); err != nil {
			return nil, err
		}
	}
	return cluster, nil
}

// describe names the hardware, the versions and the rounds.
func (bed *testbed) describe(ctx context.Context) (setup report.Setup, err error) {
	if setup.Version, err = versionOf(ctx, bed.slotgate); err != nil {
		return setup, fmt.Errorf("-slotgate: %w (make build writes the default one)", err)
	}
	if bed.earlier != "" {
		if setup.Earlier, err = versionOf(ctx, bed.earlier); err != nil {
			return setup, fmt.Errorf("-earlier: %w", err)
		}
	}
	info, err := bed.cluster.Nodes()[0].Fields(ctx, "INFO", "server")
	if err != nil {
		return setup, err
	}
	node := "Redis " + info["redis_version"]
	if valkey, ok := info["valkey_version"]; ok {
		node = "Valkey " + valkey
	}
	cpuInfo, err := os.ReadFile("/proc/cpuinfo")
	setup.Rounds = fmt.Sprintf("%d rounds of %s", bed.rounds, bed.duration)
	setup.Machine = fmt.Sprintf("Measured on %d cores (%s, Linux), shared by the load, the server and the nodes.\n"+
		"%s, %s, grpc-go %s, go-redis %s, rueidis %s.",
		runtime.NumCPU(), cmp.Or(procField(cpuInfo, "model name"), runtime.GOARCH), node, runtime.Version(),
		moduleVersion("google.golang.org/grpc"), moduleVersion("github.com/redis/go-redis/v9"), moduleVersion("github.com/redis/rueidis"),
	)
	return setup, err
}

// versionOf returns the version of binary.
func versionOf(ctx context.Context, binary string) (string, error) {
	output, err := exec.CommandContext(ctx, binary, "--version").Output()
	version := strings.TrimSpace(strings.TrimPrefix(string(output), "slotgate"))
	return version, err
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
