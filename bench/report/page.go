package report

import (
	"slices"
	"strings"
)

// A PageTable is one table of docs/performance.md, which answers one question. A run prints many more figures.
type PageTable struct {
	Name    string
	Rows    []string // each WORKLOAD.SERVICE
	metrics []Metric
}

// PageTables are in the order of the page.
var PageTables = []PageTable{
	{"application", slices.Concat(
		rows("python-application", "redis-py redis-py-local slotgate slotgate-local"), rows("python-application-writes", "redis-py slotgate-local"),
		rows("node-application", "ioredis slotgate slotgate-local"), rows("node-application-writes", "ioredis slotgate-local"),
		rows("java-application", "jedis jedis-local slotgate slotgate-local"), rows("java-application-writes", "jedis slotgate-local"),
		rows("go-application", "go-redis rueidis-local slotgate slotgate-local"), rows("go-application-writes", "go-redis slotgate-local"),
	), []Metric{Throughput, P99, HitRate, Staleness}},
	{"libraries", slices.Concat(
		rows("python-one-caller python-get python-mget", "slotgate redis-py"), rows("python-asyncio", "slotgate-asyncio redis-py-asyncio"),
		rows("node-one-caller node-get", "slotgate ioredis"),
		rows("java-one-caller java-get", "slotgate jedis"), rows("java-mget", "slotgate lettuce"),
		rows("go-one-caller go-get", "slotgate go-redis"),
	), []Metric{Throughput, P99, CallerCPU}},
	{"server", rows("get set eval mget multiplex execute", "slotgate go-redis rueidis-tuned"), []Metric{Throughput, P99, CPU, PeakMemory}},
	{"options", slices.Concat(
		rows("get multiplex", "slotgate slotgate-callers slotgate-tracing"),
		rows("zipf", "slotgate slotgate-near-cache"), rows("get-wide", "slotgate slotgate-30-primaries"),
	), []Metric{Throughput, CPU}},
	{"faults", slices.Concat(
		rows("feed", "slotgate slotgate-shard-killed slotgate-shard-frozen"), rows("slow-primary slow-replica", "slotgate"),
		rows("large-value", "slotgate direct-go-redis"),
	), []Metric{P50, P99}},
	{"stampede", slices.Concat(rows("leases", "slotgate"), rows("cold-batches", "slotgate direct-go-redis")), []Metric{P99, Loads}},
}

// rows returns each workload with each service. Both are lists of words.
func rows(workloads, services string) (all []string) {
	for workload := range strings.FieldsSeq(workloads) {
		for service := range strings.FieldsSeq(services) {
			all = append(all, workload+"."+service)
		}
	}
	return all
}

// seriesOf returns the table's rows, and reports whether the run has measured all of them.
func (r Results) seriesOf(t PageTable) (selected Results, complete bool) {
	for _, row := range t.Rows {
		workload, service, _ := strings.Cut(row, ".")
		selected = append(selected, r.find(workload, service))
	}
	return selected, !slices.ContainsFunc(selected, func(s *Series) bool { return len(s.Samples) == 0 })
}
