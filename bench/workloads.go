package main

import (
	"context"
	"slices"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/bench/report"
)

// A workload is a kind of load, and the services that are measured under it.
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
// target compares are measured at nearly the same time.
func workloads() [][]workload {
	var (
		alone      = []service{slotgate}
		batched    = []service{slotgate, goRedis, rueidis, rueidisTuned}
		unary      = []service{slotgate, goRedis, goRedisAuto, rueidis, rueidisTuned}
		references = []service{earlier}
		inProcess  = []service{goClient, directGoRedis, directRueidis}
		variants   = []service{withCallers, withTracing, withShowKeys}
		sampling   = []service{tracingAll, slotgate}
		replicated = []service{onReplicas}
	)
	const single, batches, tags, client, slow = "single-keys", "batches", "hash-tags", "go-client", "slow-node"
	return append([][]workload{{
		{"get", "Get, 128 in flight", single, slices.Concat(unary, references, variants), loop{128, gets(small, strong)}},
		{"multiplex", "Multiplex, 8 streams × 64 Gets", batches, slices.Concat(batched, []service{packed}, references, []service{withCallers, earlierWithCallers, withTracing}), loop{8, multiplexedGets(64)}},
	}, {
		{"set", "Set, 128 in flight", single, slices.Concat(unary, references), loop{128, sets}},
	}, {
		{"eval", "Eval, 128 in flight", single, slices.Concat(unary, references), loop{128, evals}},
	}, {
		{"one-caller", "Get, one caller", single, slices.Concat(unary, references, inProcess), loop{1, gets(small, strong)}},
	}, {
		{"mget", "MGet of 100, 32 in flight", batches, slices.Concat(batched, references, variants), loop{32, mgets(small, 100, uniform, strong)}},
	}, {
		{"mget-1000", "MGet of 1,000, 40 in flight", batches, batched, loop{keysInFlight / 1000, mgets(small, 1000, uniform, strong)}},
		{"mget-10000", "MGet of 10,000, 4 in flight", batches, alone, loop{keysInFlight / 10_000, mgets(small, 10_000, uniform, strong)}},
	}, {
		{"execute", "Execute of 100 HGETs, 32 in flight", batches, slices.Concat(batched, references), loop{32, hgets(100)}},
	}, {
		// These are apart, because the export of their spans slows whatever runs next.
		{"sampled-get", "Get, 128 in flight", "sampling", sampling, loop{128, gets(small, strong)}},
		{"sampled-mget", "MGet of 100, 32 in flight", "sampling", sampling, loop{32, mgets(small, 100, uniform, strong)}},
		{"sampled-multiplex", "Multiplex, 8 streams × 64 Gets", "sampling", sampling, loop{8, multiplexedGets(64)}},
	}, {
		{"mget-ttl", "MGet of 100 with TTLs, 32 in flight", batches, alone, loop{32, ttlReads(100, true)}},
		{"execute-ttl", "The same by Execute", batches, alone, loop{32, ttlReads(100, false)}},
	}, {
		{"feed", "Partial MGet of 1,000 within 100 ms, 4 in flight", "feed", []service{slotgate, shardKilled, shardFrozen}, feed{callers: 4}},
	}, {
		{"mget-tags", "MGet of 5 tags × 20 keys, 32 in flight", tags, []service{slotgate, earlier, rueidisTuned}, withNodeCPU{loop{32, mgets(tagged, 100, wholeTags, strong)}}},
	}, {
		{"delete-tags", "Delete of 5 tags × 20 keys, 32 in flight", tags, []service{slotgate, earlier}, deletes{callers: 32, size: 100}},
	}, {
		{"client", "Get, 512 in flight", client, inProcess, loop{512, gets(small, strong)}},
	}, {
		{"client-mget", "MGet of 100, 32 in flight", client, inProcess, loop{32, mgets(small, 100, uniform, strong)}},
	}, {
		{"client-sampled", "Get, all sampled, 512 in flight", client, []service{sampledGoClient, sampledEarlier}, loop{512, sampledGets}},
	}, {
		{"large-value", "4 callers of small Gets", "large-value", behindSlowLink(slotgate, earlier, goRedis, directGoRedis), besideLargeReads{callers: 4}},
	}, {
		{"get-wide", "Get, 128 in flight", "growth", []service{slotgate, on30Primaries}, loop{128, gets(small, strong)}},
	}, {
		{"zipf", "EVENTUAL MGet of 100, Zipf, 32 in flight", "hot-keys", []service{slotgate, withNearCache}, cached{loop{32, mgets(small, 100, zipf, eventual)}}},
	}, {
		{"slow-primary", "Primary slow, EVENTUAL Get", slow, replicated, slowed{primary}},
		{"slow-replica", "Replica slow, EVENTUAL Get", slow, replicated, slowed{replica}},
	}, {
		{"fan-out", "One caller of Gets", "fan-out", []service{slotgate, withTrackingStreams}, fanOut{}},
	}, {
		{"leases", "500 callers on two servers miss one key", "leases", alone, stampede{}},
	}, {
		{"cold-batches", "200 callers fetch 50 of 200 missing keys", "cold-batches", []service{slotgate, byHand}, coldBatches{}},
	}}, libraryWorkloads()...)
}

func libraryWorkloads() [][]workload {
	const (
		golang, python, node, java = "go", "python", "node", "java"
		plain, local, earlier      = "slotgate", "slotgate-local", "slotgate" + earlierSuffix
	)
	in := func(language, name, title string, callers, batch int, clients ...string) []workload {
		return []workload{{language + "-" + name, strings.ToUpper(language[:1]) + language[1:] + ": " + title, language + "-library", libraries(clients...), uniformReads(language, callers, batch)}}
	}
	groups := [][]workload{
		in(golang, "get", "Get, 64 goroutines", 64, 1, plain, earlier, "go-redis"),
		in(golang, "mget", "MGet of 100, one caller", 1, 100, plain, earlier),
		in(golang, "one-caller", "Get, one caller", 1, 1, plain, earlier, "go-redis"),
		in(python, "asyncio", "Get, 64 asyncio tasks", 64, 1, "slotgate-asyncio", "slotgate-asyncio"+earlierSuffix, "redis-py-asyncio"),
		in(python, "get", "Get, 64 threads", 64, 1, plain, earlier, "redis-py"),
		in(python, "mget", "MGet of 100, one caller", 1, 100, plain, earlier, "redis-py"),
		in(python, "one-caller", "Get, one caller", 1, 1, plain, earlier, "redis-py"),
		in(node, "get", "Get, 64 callers", 64, 1, plain, earlier, "ioredis"),
		in(node, "mget", "MGet of 100, one caller", 1, 100, plain, earlier),
		in(node, "one-caller", "Get, one caller", 1, 1, plain, earlier, "ioredis"),
		in(java, "get", "Get, 64 threads", 64, 1, plain, earlier, "jedis", "lettuce"),
		in(java, "mget", "MGet of 100, one caller", 1, 100, plain, earlier, "lettuce"),
		in(java, "one-caller", "Get, one caller", 1, 1, plain, earlier, "jedis"),
	}
	for _, l := range []struct {
		language, title string
		peers           []string
	}{
		{python, "Python", []string{"redis-py", "redis-py-local"}},
		{node, "Node", []string{"ioredis"}},
		{java, "Java", []string{"jedis", "jedis-local"}},
		{golang, "Go", []string{"go-redis", "rueidis-local"}},
	} {
		// The local cache is warmed last, or its entries would reach their maximum age meanwhile.
		name, everyone := l.language+"-application", libraries(slices.Concat(l.peers, []string{plain, local})...)
		groups = append(groups,
			[]workload{{name, l.title + ", 1% writes", "application", onOwnCluster(everyone), application{l.language, 1}}},
			[]workload{{name + "-writes", l.title + ", 7% writes", "application", onOwnCluster(libraries(l.peers[0], local)), application{l.language, 7}}},
			[]workload{{l.language + "-unique", l.title, "unique", libraries(local, plain), program{l.language, [2]string{"unique", "0"}}}},
		)
	}
	return groups
}

func workloadNames() string {
	var names []string
	for _, w := range slices.Concat(workloads()...) {
		names = append(names, w.name)
	}
	return strings.Join(names, ", ")
}
