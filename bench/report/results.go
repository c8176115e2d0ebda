// Package report turns the samples of a run into figures, compares them with
// the targets, and presents both. It measures nothing.
package report

import (
	"math"
	"slices"
)

// A Metric is something measured, in the unit that its heading names.
type Metric int

// The metrics, in the order of a table's columns.
const (
	Throughput Metric = iota
	P50
	P99
	Slowest
	LargeReads
	CPU
	NodeCPU
	CallerCPU
	IdleMemory
	PeakMemory
	HitRate
	Staleness
	CommandsPerCall
	Connections
	LastReport
	Loads
	Commands
	LastWaiter
)

var headings = [...]string{
	Throughput: "1000 keys/s", P50: "p50 ms", P99: "p99 ms", Slowest: "slowest ms", LargeReads: "8 MiB reads/s",
	CPU: "server CPU µs/key", NodeCPU: "node CPU µs/key", CallerCPU: "caller CPU µs/key",
	IdleMemory: "idle MiB", PeakMemory: "peak MiB", HitRate: "hit rate %",
	Staleness: "stale p99 ms", CommandsPerCall: "node commands/key", Connections: "node connections", LastReport: "write to last report ms",
	Loads: "loads", Commands: "cluster commands", LastWaiter: "fill to last waiter ms",
}

// A Sample is what one round measured.
type Sample map[Metric]float64

// A Series is the rounds of one workload on one service.
type Series struct {
	Section  string // the table that it belongs in
	Workload string
	Title    string // of the workload
	Service  string
	Versions string // of a client in another language
	Samples  []Sample
}

// Results are all the series of a run.
type Results []*Series

// sorted returns the metric's value in each round that measured it.
func (s *Series) sorted(metric Metric) []float64 {
	var values []float64
	for _, sample := range s.Samples {
		if value, ok := sample[metric]; ok {
			values = append(values, value)
		}
	}
	slices.Sort(values)
	return values
}

// figure is the median of the rounds, or the worst where one bad round matters.
// It is NaN if there are none, and so is all that is computed from it.
func (s *Series) figure(metric Metric) float64 {
	values := s.sorted(metric)
	if len(values) > 0 && (metric == Slowest || metric == Loads) {
		return values[len(values)-1]
	}
	return median(values)
}

// ratioTo is the median of the ratios of s to other within each round. Unlike
// the ratio of two medians, it cancels changes in the machine's speed.
func (s *Series) ratioTo(other *Series, metric Metric) float64 {
	var ratios []float64
	for round := range min(len(s.Samples), len(other.Samples)) {
		own, hasOwn := s.Samples[round][metric]
		theirs, hasTheirs := other.Samples[round][metric]
		if hasOwn && hasTheirs {
			ratios = append(ratios, own/theirs)
		}
	}
	slices.Sort(ratios)
	return median(ratios)
}

func median(sorted []float64) float64 {
	n := len(sorted)
	if n == 0 {
		return math.NaN()
	}
	return (sorted[(n-1)/2] + sorted[n/2]) / 2
}

// spread is half the range of the rounds' throughput, in percent of the median.
func (s *Series) spread() float64 {
	values := s.sorted(Throughput)
	return 100 * (values[len(values)-1] - values[0]) / 2 / s.figure(Throughput)
}

func (r Results) find(workload, service string) *Series {
	for _, series := range r {
		if series.Workload == workload && series.Service == service {
			return series
		}
	}
	return &Series{}
}

func (r Results) figure(workload, service string, metric Metric) float64 {
	return r.find(workload, service).figure(metric)
}
