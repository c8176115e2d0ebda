package report

import (
	"fmt"
	"math"
	"slices"
)

// A target is a bound on a figure of the run.
type target struct {
	what     string
	measured float64
	relation relation
	bound    float64
	unit     string
}

type relation string

const (
	atLeast relation = "≥"
	above   relation = ">"
	atMost  relation = "≤"
	under   relation = "<"
)

func (t target) met() bool {
	switch t.relation {
	case atLeast:
		return t.measured >= t.bound
	case above:
		return t.measured > t.bound
	case atMost:
		return t.measured <= t.bound
	default:
		return t.measured < t.bound
	}
}

const (
	slotgate    = "slotgate"
	packed      = "slotgate-packed"
	goClient    = "slotgate-go-client"
	withCallers = "slotgate-callers"
	earlier     = "earlier"
	tuned       = "rueidis-tuned"
)

// plainPeers have gRPC's default options.
var plainPeers = []string{"go-redis", "go-redis-auto", "rueidis"}

// targets returns those for which the run has figures.
func (r Results) targets() []target {
	all := []target{
		{"Get: throughput, to the best plain peer", r.ratio("get", Throughput, plainPeers...), atLeast, 1.25, "×"},
		{"Set: throughput, to the best plain peer", r.ratio("set", Throughput, plainPeers...), atLeast, 1.2, "×"},
		{"MGet: throughput, to the best plain peer", r.ratio("mget", Throughput, plainPeers...), atLeast, 1.5, "×"},
		{"MGet: CPU per key, to the best plain peer", r.ratio("mget", CPU, plainPeers...), atMost, 0.5, "×"},
		{"Multiplex: throughput, to the best plain peer", r.ratio("multiplex", Throughput, plainPeers...), atLeast, 1.25, "×"},
		{"Multiplex: throughput, to unary Get", r.between("multiplex", "get"), atLeast, 8, "×"},
	}
	for _, w := range headlines {
		all = append(all,
			target{w.method + ": throughput, to tuned rueidis", r.ratio(w.workload, Throughput, tuned), above, 1, "×"},
			target{w.method + ": p99, to tuned rueidis", r.ratio(w.workload, P99, tuned), atMost, 1, "×"})
	}
	for _, workload := range []string{"get", "set", "eval", "mget", "multiplex", "execute", "mget-tags", "delete-tags"} {
		all = append(all, target{workload + ": throughput, to the earlier build", r.ratio(workload, Throughput, earlier), atLeast, 0.95, "×"})
	}
	all = append(all, []target{
		{"Packed Gets: throughput, to tuned rueidis", r.ratioOf(packed, "multiplex", Throughput, tuned), atLeast, 1.5, "×"},
		{"Packed Gets: CPU per key, to tuned rueidis", r.ratioOf(packed, "multiplex", CPU, tuned), atMost, 0.5, "×"},
		{"MGet with TTLs: throughput, to Execute", r.between("mget-ttl", "execute-ttl"), above, 1, "×"},
		{"Feed: p99 with a shard killed, to healthy", r.ratioOf("slotgate-shard-killed", "feed", P99, slotgate), atMost, 1.5, "×"},
		{"Feed: p99 with a shard frozen, to healthy", r.ratioOf("slotgate-shard-frozen", "feed", P99, slotgate), atMost, 1.5, "×"},
		{"Execute: throughput, to tuned rueidis", r.ratio("execute", Throughput, tuned), atLeast, 1.2, "×"},
		{"Go client: MGet, to rueidis used directly", r.ratioOf(goClient, "client-mget", Throughput, "direct-rueidis"), atLeast, 0.9, "×"},
		{"Go client: sampled Gets, to the earlier build", r.ratioOf(goClient, "client-sampled", Throughput, earlier), atLeast, 0.95, "×"},
		{"Beside a large value: p99, to go-redis's pool", r.ratio("large-value", P99, "direct-go-redis"), atMost, 2, "×"},
		{"Python: asyncio Gets, to redis-py", r.ratioOf("slotgate-asyncio", "python-asyncio", Throughput, "redis-py-asyncio"), atLeast, 2, "×"},
		{"Python: threaded Gets, to redis-py", r.ratio("python-get", Throughput, "redis-py"), atLeast, 1.5, "×"},
		{"Python: MGet, to redis-py", r.ratio("python-mget", Throughput, "redis-py"), atLeast, 2, "×"},
		{"Node: Gets, to ioredis", r.ratio("node-get", Throughput, "ioredis"), atLeast, 2, "×"},
		{"Java: Gets, to Jedis", r.ratio("java-get", Throughput, "jedis"), atLeast, 1.5, "×"},
		{"Java: MGet, to Lettuce", r.ratio("java-mget", Throughput, "lettuce"), atLeast, 1.2, "×"},
		{"One caller: throughput, to tuned rueidis", r.ratio("one-caller", Throughput, tuned), atLeast, 1.05, "×"},
		{"One caller: p50, to the best peer", r.ratio("one-caller", P50, append([]string{tuned}, plainPeers...)...), atMost, 1.05, "×"},
		{"Tracing 1%: cost on Get", r.cost("get", "slotgate-tracing"), under, 15, "%"},
		{"Tracing 1%: cost on MGet", r.cost("mget", "slotgate-tracing"), under, 10, "%"},
		{"A callers file: cost on Multiplex", r.cost("multiplex", withCallers), under, 3, "%"},
		{"A callers file: Multiplex, to the earlier build with one", r.ratioOf(withCallers, "multiplex", Throughput, "earlier-callers"), atLeast, 0.97, "×"},
		{"Hot-key sketch: cost on Get", r.cost("get", "slotgate-show-keys"), under, 2, "%"},
		{"Hot-key sketch: cost on MGet", r.cost("mget", "slotgate-show-keys"), under, 2, "%"},
		{"Memory: idle", r.own("get", IdleMemory), under, 40, " MiB"},
		{"Memory: highest peak with 100-byte values", r.highestPeak(), under, 128, " MiB"},
		{"Time per key: 10,000 keys a batch, to 1,000", r.between("mget-1000", "mget-10000"), atMost, 1, "×"},
		{"CPU per Get: 30 primaries, to 3", 1 / r.ratio("get-wide", CPU, "slotgate-30-primaries"), atMost, 1.5, "×"},
		{"Near cache: Zipf MGet throughput, to none", 1 / r.ratio("zipf", Throughput, "slotgate-near-cache"), atLeast, 1.5, "×"},
		{"Slow primary: p99 of EVENTUAL Get", r.own("slow-primary", P99), under, 20, " ms"},
		{"Slow replica: p99 of EVENTUAL Get", r.own("slow-replica", P99), under, 20, " ms"},
		{"Leases: loads for 500 callers", r.own("leases", Loads), atMost, 1, ""},
	}...)
	all = append(all, r.libraryTargets()...)
	return slices.DeleteFunc(all, func(t target) bool { return math.IsNaN(t.measured) })
}

func (r Results) libraryTargets() (all []target) {
	const local, earlierLibrary = "slotgate-local", "slotgate-earlier"
	for _, l := range []struct {
		name, title, peer string
		oneCaller, local  float64
	}{
		{"python", "Python", "redis-py", 2, 2},
		{"node", "Node", "ioredis", 1.2, 2},
		{"java", "Java", "jedis", 1, 1.5},
		{"go", "Go", "go-redis", 1, 2},
	} {
		all = append(all,
			target{l.title + ": one caller, to the earlier library", r.ratio(l.name+"-one-caller", Throughput, earlierLibrary), atLeast, l.oneCaller, "×"},
			target{l.title + ": 64 callers, to the earlier library", r.ratio(l.name+"-get", Throughput, earlierLibrary), atLeast, 1, "×"},
			target{l.title + ": MGet, to the earlier library", r.ratio(l.name+"-mget", Throughput, earlierLibrary), atLeast, 1, "×"},
			target{l.title + ": application with the local cache, to " + l.peer, r.ratioOf(local, l.name+"-application", Throughput, l.peer), atLeast, l.local, "×"},
			target{l.title + ": staleness at the 99th percentile", r.figure(l.name+"-application", local, Staleness), atMost, 10, " ms"},
			target{l.title + ": keys that never repeat, to no local cache", r.ratioOf(local, l.name+"-unique", Throughput, slotgate), atLeast, 0.85, "×"},
		)
	}
	return append(all, target{"Python: 64 tasks, to the earlier library", r.ratioOf("slotgate-asyncio", "python-asyncio", Throughput, "slotgate-asyncio-earlier"), atLeast, 1, "×"})
}

// headlines are the workloads with targets against every peer.
var headlines = []struct{ workload, method string }{
	{"get", "Get"}, {"set", "Set"}, {"mget", "MGet"}, {"multiplex", "Multiplex"},
}

func (r Results) own(workload string, metric Metric) float64 {
	return r.figure(workload, slotgate, metric)
}

// ratio divides slotgate's figure by the best among those of others that ran.
func (r Results) ratio(workload string, metric Metric, others ...string) float64 {
	return r.ratioOf(slotgate, workload, metric, others...)
}

// ratioOf is ratio for any service.
func (r Results) ratioOf(service, workload string, metric Metric, others ...string) float64 {
	worst := math.NaN()
	for _, other := range others {
		ratio := r.find(workload, service).ratioTo(r.find(workload, other), metric)
		if math.IsNaN(worst) || metric == Throughput && ratio < worst || metric != Throughput && ratio > worst {
			worst = ratio
		}
	}
	return worst
}

// between compares slotgate's throughput under two workloads that share rounds.
func (r Results) between(workload, other string) float64 {
	return r.find(workload, slotgate).ratioTo(r.find(other, slotgate), Throughput)
}

// cost is the throughput that a variant of slotgate loses, in percent.
func (r Results) cost(workload, variant string) float64 {
	return 100 * (1 - r.ratioOf(variant, workload, Throughput, slotgate))
}

func (r Results) highestPeak() float64 {
	highest := math.NaN()
	for _, series := range r {
		if !slices.Contains([]string{slotgate, packed, goClient}, series.Service) {
			continue
		}
		if peak := series.figure(PeakMemory); math.IsNaN(highest) || peak > highest {
			highest = peak
		}
	}
	return highest
}

func (r Results) targetTable() table {
	t := table{title: "Targets", labels: 1, rows: [][]string{{"target", "measured", "bound", "verdict"}}}
	for _, target := range r.targets() {
		verdict := "MISSED"
		if target.met() {
			verdict = "met"
		}
		bound := fmt.Sprintf("%s %g%s", target.relation, target.bound, target.unit)
		t.rows = append(t.rows, []string{target.what, number(target.measured) + target.unit, bound, verdict})
	}
	return t
}
