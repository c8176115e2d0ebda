package main

import (
	"context"
	"slices"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/report"
)

// A workload is a kind of load, and the services that are given it.
type workload struct {
	name, title string
	section     string // its table in the report
	services    []service
	driver      driver
}

// A driver puts one kind of load on an endpoint.
type driver interface {
	// prepare returns once the endpoint is warm.
	prepare(context.Context, *testbed, *endpoint) (round, error)
}

// A round takes one measurement.
type round func(context.Context) (report.Sample, error)

const (
	strong   = cachev1.Consistency_CONSISTENCY_UNSPECIFIED
	eventual = cachev1.Consistency_CONSISTENCY_EVENTUAL

	// keysInFlight is the same for both sizes of large batch.
	keysInFlight = 40_000
)

// workloads lists them in groups that share rounds, so that the figures that a
// target compares are taken side by side.
func workloads() [][]workload {
	var (
		alone      = []service{slotgate}
		batched    = []service{slotgate, goRedis, rueidis, rueidisTuned}
		unary      = []service{slotgate, goRedis, goRedisAuto, rueidis, rueidisTuned}
		limit      = []service{noCluster}
		direct     = []service{directGoRedis, directRueidis}
		variants   = []service{withTracing, withTLS, withToken, withShowKeys}
		replicated = []service{onReplicas}
	)
	const single, batches, growth, hot, slow = "Single keys", "Batches", "Growth", "Hot keys", "A node that turns 200 ms slow"
	return [][]workload{{
		{"get", "Get, 128 in flight", single, slices.Concat(unary, limit, direct, variants), loop{128, gets(small, strong)}},
		{"multiplex", "Multiplex, 8 streams × 64 Gets", batches, slices.Concat(batched, limit), loop{8, multiplexedGets(64)}},
	}, {
		{"client", "Go client, 512 Gets in flight", single, slices.Concat(alone, direct), loop{512, clientGets}},
	}, {
		{"set", "Set, 128 in flight", single, slices.Concat(unary, limit), loop{128, sets}},
	}, {
		{"eval", "Eval, 128 in flight", single, unary, loop{128, evals}},
	}, {
		{"one-caller", "Get, one caller", single, slices.Concat(unary, direct), loop{1, gets(small, strong)}},
	}, {
		{"get-64k", "Get of 64 KiB, 32 in flight", single, batched, loop{32, gets(large, strong)}},
	}, {
		{"mget", "MGet of 100, 32 in flight", batches, slices.Concat(batched, limit, direct, variants), loop{32, mgets(100, uniform, strong)}},
	}, {
		{"mget-1000", "MGet of 1,000, 40 in flight", batches, batched, loop{keysInFlight / 1000, mgets(1000, uniform, strong)}},
		{"mget-10000", "MGet of 10,000, 4 in flight", batches, alone, loop{keysInFlight / 10_000, mgets(10_000, uniform, strong)}},
	}, {
		{"get-wide", "Get, 128 in flight", growth, []service{slotgate, on30Primaries}, loop{128, gets(small, strong)}},
	}, {
		{"zipf", "EVENTUAL MGet of 100, Zipf, 32 in flight", hot, []service{slotgate, withNearCache}, cached{loop{32, mgets(100, zipf, eventual)}}},
	}, {
		{"slow-primary", "Primary slow, EVENTUAL Get", slow, replicated, slowed{primary, eventual}},
		{"slow-replica", "Replica slow, EVENTUAL Get", slow, replicated, slowed{replica, eventual}},
		{"slow-strong", "Primary slow, STRONG Get", slow, replicated, slowed{primary, strong}},
	}, {
		{"leases", "500 callers on two servers miss one key", "Leases", alone, stampede{}},
	}}
}

func workloadNames() string {
	var names []string
	for _, w := range slices.Concat(workloads()...) {
		names = append(names, w.name)
	}
	return strings.Join(names, ", ")
}
