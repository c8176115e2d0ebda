package main

import (
	"context"
	"fmt"
	"log"
	"slices"
	"strconv"
	"time"

	"github.com/slotgate/slotgate/bench/report"
	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// applicationProcesses is how many processes of one caller each make up the application.
const applicationProcesses = 4

// onOwnCluster gives each service a cluster of its own, so that one's writes do not empty
// another's local caches.
func onOwnCluster(services []service) (own []service) {
	for _, s := range services {
		own = append(own, service{s.name, func(ctx context.Context, bed *testbed) (*endpoint, error) {
			cluster, err := bed.startCluster(ctx, 3, 0, applicationKeys)
			if err != nil {
				return nil, err
			}
			ownBed := &testbed{settings: bed.settings, cluster: cluster, seeds: cluster.Seeds(), built: bed.built}
			bed.onClose(ownBed.close)
			e, err := s.start(ctx, ownBed)
			if err == nil {
				e.bed = ownBed
			}
			return e, err
		}})
	}
	return own
}

// An application reads keys by a Zipf law, five in a row, and writes a few.
type application struct {
	language     string
	writePercent int
}

func (a application) prepare(ctx context.Context, _ *testbed, e *endpoint) (round, error) {
	bed := e.bed
	all, err := program{a.language, [2]string{"application", strconv.Itoa(a.writePercent)}}.start(ctx, bed, e, applicationProcesses)
	return func(ctx context.Context) (report.Sample, error) {
		if _, err := all.measure(ctx, time.Duration(laterWarmUp*float64(bed.duration))); err != nil {
			return nil, err
		}
		before, err := sumOverNodes(ctx, bed.cluster, "stats", "total_commands_processed")
		if err != nil {
			return nil, err
		}
		sample, err := all.measure(ctx, bed.duration)
		if err != nil {
			return nil, err
		}
		after, err := sumOverNodes(ctx, bed.cluster, "stats", "total_commands_processed")
		if err != nil {
			return nil, err
		}
		sample[report.CommandsPerCall] = (after - before) / (sample[report.Throughput] * 1000 * bed.duration.Seconds())
		clients, err := sumOverNodes(ctx, bed.cluster, "clients", "connected_clients")
		sample[report.Connections] = clients - float64(len(bed.cluster.Nodes())) // Without those that ask.
		return sample, err
	}, err
}

// sumOverNodes adds up a field of INFO.
func sumOverNodes(ctx context.Context, cluster *localcluster.Cluster, section, field string) (sum float64, err error) {
	for _, node := range cluster.Nodes() {
		fields, err := node.Fields(ctx, "INFO", section)
		if err != nil {
			return 0, err
		}
		value, err := strconv.ParseFloat(fields[field], 64)
		if err != nil {
			return 0, err
		}
		sum += value
	}
	return sum, nil
}

// withoutUnsupported leaves out the peers whose local cache refuses the cluster's version.
func (bed *testbed) withoutUnsupported(ctx context.Context, groups []group) ([]group, error) {
	info, err := bed.cluster.Nodes()[0].Fields(ctx, "INFO", "server")
	if err != nil {
		return nil, err
	}
	var major, minor int
	if _, err := fmt.Sscanf(info["redis_version"], "%d.%d", &major, &minor); err != nil || major*100+minor >= 704 {
		return groups, err
	}
	for i := range groups {
		groups[i] = slices.DeleteFunc(groups[i], func(c *candidate) bool {
			unsupported := c.service.name == "redis-py-local" || c.service.name == "jedis-local"
			if unsupported {
				log.Printf("%s is left out: it needs Redis 7.4, which SLOTGATE_ENGINE can name", c)
			}
			return unsupported
		})
	}
	return groups, nil
}
