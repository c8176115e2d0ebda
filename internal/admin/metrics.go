package admin

import (
	"net/http"
	"slices"
	"strings"
	"sync/atomic"
	"time"

	"github.com/prometheus/client_golang/prometheus"
	"github.com/prometheus/client_golang/prometheus/collectors"
	"github.com/prometheus/client_golang/prometheus/promhttp"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
	"github.com/slotgate/slotgate/internal/service"
	"github.com/slotgate/slotgate/internal/service/tracking"
	"github.com/slotgate/slotgate/internal/stats"
)

// Sources are what is measured. Near and Tracking may be nil.
type Sources struct {
	Version         string
	Service         *service.Service
	Cluster         *cluster.Cluster
	Near            *nearcache.Cache
	Tracking        *tracking.Table
	Files           *configfile.Watcher
	DroppedLogLines *atomic.Uint64
}

// MetricsHandler serves /metrics.
func MetricsHandler(sources Sources) http.Handler {
	registry := prometheus.NewRegistry()
	registry.MustRegister(collector{sources}, collectors.NewGoCollector(), collectors.NewProcessCollector(collectors.ProcessCollectorOpts{}))
	return promhttp.HandlerFor(registry, promhttp.HandlerOpts{EnableOpenMetrics: true}) // The older text format has no exemplars.
}

func describe(name, help string, labels ...string) *prometheus.Desc {
	return prometheus.NewDesc("slotgate_"+name, help, labels, nil)
}

var (
	buildInfo     = describe("build_info", "Always 1.", "version")
	calls         = describe("calls_total", "Calls that have ended, those inside Multiplex too.", "method", "code", "reason")
	failedKeys    = describe("failed_keys_total", "Keys, and commands of Execute, that failed in calls that did not.", "method", "reason")
	callDuration  = describe("call_duration_seconds", "Time that calls spent in the server.", "method")
	hits          = describe("hits_total", "Keys read and found.")
	misses        = describe("misses_total", "Keys read and not found.")
	inflightCalls = describe("inflight_calls", "Calls in flight.")
	inflightBytes = describe("inflight_bytes", "Bytes of requests and responses in flight.")
	streams       = describe("streams", "Multiplex streams that are open.")
	leases        = describe("leases_total", "Leases granted, filled, voided and released, and callers that waited for another's.", "event")
	executed      = describe("execute_commands_total", "Commands of Execute that returned a value or an error.", "result")
	prefixKeys    = describe("prefix_keys_total", "Keys that Scan listed or DeletePrefix removed.", "method")

	reloadFailed       = describe("reload_failed", "1 while the content in use is not that of the files, because they could not be loaded.", "files")
	signingKeysFailed  = describe("service_account_keys_fetch_failed", "1 while the keys that sign service accounts' tokens cannot be fetched.")
	certificateExpiry  = describe("certificate_expiry_timestamp_seconds", "When a certificate that the server presents expires.", "files")
	certificateRenewBy = describe("certificate_renew_by_timestamp_seconds", "When that certificate should have been replaced.", "files")
	droppedLogLines    = describe("log_lines_dropped_total", "Lines that standard error did not take.")
	openConnections    = describe("connections", "Connections of callers that are open.")
	refusedConnections = describe("connections_refused_total", "Connections of callers for which there was no memory or no file descriptor.")
	overQuota          = describe("over_quota_total", "OVERLOADED calls that their caller's own quota refused.")

	hopDuration  = describe("hop_duration_seconds", "Time from queueing a batch for a node to its last reply.", "node")
	commands     = describe("node_commands_total", "Commands that a node answered.", "node")
	replicaReads = describe("replica_reads_total", "Reads that a node answered as a replica.", "node")
	redirects    = describe("redirects_total", "Commands that a node redirected.", "node", "kind")
	retries      = describe("retries_total", "Commands sent again after a node failed or refused them.", "node")
	hedges       = describe("hedges_total", "Reads also sent elsewhere because a node was late.", "node")
	dials        = describe("node_connections_total", "Connections made to a node.", "node")
	queueCalls   = describe("node_queue_calls", "Calls waiting for a node.", "node")
	queueBytes   = describe("node_queue_bytes", "Bytes waiting for a node.", "node")
	nodeState    = describe("node_state", "1 for the state that a node's connection is in, 0 for the others.", "node", "role", "state")

	topologyAge = describe("topology_age_seconds", "Time since a node last confirmed the topology.")
	refreshes   = describe("topology_refreshes_total", "Queries for the topology.", "result")
	shards      = describe("topology_shards", "Shards in the topology.")
	uncovered   = describe("topology_uncovered_slots", "Slots with no known primary.")

	nearHits          = describe("near_cache_hits_total", "Eventual reads answered from memory.")
	nearMisses        = describe("near_cache_misses_total", "Eventual reads that memory could not answer.")
	nearInvalidations = describe("near_cache_invalidations_total", "Entries dropped because their key changed.")
	nearBytes         = describe("near_cache_bytes", "Size of the near cache's entries.")

	trackedKeys     = describe("tracked_keys", "Keys that callers may keep in their local caches, counted once for each stream.")
	trackingBytes   = describe("tracking_bytes", "Memory of the tracked keys and their unsent reports.")
	trackingReports = describe("tracking_reports_total", "Keys that a stream was told to drop.", "cause")
	trackingResets  = describe("tracking_resets_total", "Times that a stream was told to drop all its keys.")
)

type collector struct{ Sources }

// Describe leaves the collector unchecked, since nodes come and go.
func (collector) Describe(chan<- *prometheus.Desc) {}

func (c collector) Collect(metrics chan<- prometheus.Metric) {
	out := output(metrics)
	out.gauge(buildInfo, 1, c.Version)
	c.collectService(out)
	for _, caller := range c.Service.CallerStats() {
		collectCaller(out, caller)
	}
	c.collectFiles(out)
	out.counter(droppedLogLines, c.DroppedLogLines.Load())
	c.collectTopology(out)
	topology := c.Cluster.View().Topology
	for _, node := range c.Cluster.Nodes() {
		collectNode(out, node, topology.Role(node.Addr))
	}
	if near := c.Near; near != nil {
		out.counter(nearHits, near.Hits.Load())
		out.counter(nearMisses, near.Misses.Load())
		out.counter(nearInvalidations, near.Invalidations.Load())
		out.gauge(nearBytes, float64(near.Bytes()))
	}
	if c.Tracking != nil {
		stats := c.Tracking.Stats()
		out.gauge(trackedKeys, float64(stats.Keys))
		out.gauge(trackingBytes, float64(stats.Bytes))
		for cause, count := range stats.Reports {
			out.counter(trackingReports, count, tracking.Cause(cause).String())
		}
		out.counter(trackingResets, stats.Resets)
	}
}

func (c collector) collectService(out output) {
	stats := &c.Service.Stats
	for _, count := range stats.Calls() {
		out.counter(calls, count.Count, count.Method.String(), count.Code.String(), count.Reason)
	}
	for _, count := range stats.FailedKeys() {
		out.counter(failedKeys, count.Count, count.Method.String(), count.Reason)
	}
	for _, method := range service.Methods() {
		if !method.IsStream() {
			out.histogram(callDuration, &stats.Latency[method], method.String())
		}
	}
	out.counter(hits, stats.Hits.Load())
	out.counter(misses, stats.Misses.Load())
	heldCalls, heldBytes := c.Service.Inflight()
	out.gauge(inflightCalls, float64(heldCalls))
	out.gauge(inflightBytes, float64(heldBytes))
	open, refused := c.Service.Connections()
	out.gauge(openConnections, float64(open))
	out.counter(refusedConnections, refused)
	out.counter(overQuota, stats.OverQuota.Load())
	out.gauge(streams, float64(stats.Streams.Load()))
	out.counter(leases, stats.Granted.Load(), "granted")
	out.counter(leases, stats.Filled.Load(), "filled")
	out.counter(leases, stats.Voided.Load(), "voided")
	out.counter(leases, stats.Waited.Load(), "waited")
	out.counter(leases, stats.Released.Load(), "released")
	out.counter(executed, stats.Executed.Load(), "ok")
	out.counter(executed, stats.ExecuteFailed.Load(), "error")
	out.counter(prefixKeys, stats.Scanned.Load(), "Scan")
	out.counter(prefixKeys, stats.DeletedByPrefix.Load(), "DeletePrefix")
}

func (c collector) collectFiles(out output) {
	states := c.Files.States()
	out.flag(signingKeysFailed, slices.ContainsFunc(states, func(s configfile.State) bool { return s.Remote && s.Err != nil }))
	for _, state := range slices.DeleteFunc(states, func(s configfile.State) bool { return s.Remote }) {
		files := strings.ToValidUTF8(state.Files, "?")
		out.flag(reloadFailed, state.Err != nil, files)
		if !state.Expires.IsZero() {
			out.gauge(certificateExpiry, float64(state.Expires.Unix()), files)
			out.gauge(certificateRenewBy, float64(state.RenewBy.Unix()), files)
		}
	}
}

func (c collector) collectTopology(out output) {
	discovery, topology := c.Cluster.Discovery(), c.Cluster.View().Topology
	if !discovery.Confirmed.IsZero() {
		out.gauge(topologyAge, time.Since(discovery.Confirmed).Seconds())
	}
	out.counter(refreshes, discovery.Refreshes, "ok")
	out.counter(refreshes, discovery.Failures, "failed")
	out.gauge(shards, float64(len(topology.Shards)))
	slots := 0
	for _, r := range topology.Slots(-1) {
		slots += r.Len()
	}
	out.gauge(uncovered, float64(slots))
}

func collectNode(out output, node *cluster.Node, role string) {
	name, stats := strings.ToValidUTF8(node.Addr.String(), "?"), &node.Stats
	out.histogram(hopDuration, &stats.Hops, name)
	out.counter(commands, stats.Answered.Load(), name)
	out.counter(replicaReads, stats.ReplicaReads.Load(), name)
	out.counter(redirects, stats.Moved.Load(), name, "moved")
	out.counter(redirects, stats.Asked.Load(), name, "ask")
	out.counter(retries, stats.Retries.Load(), name)
	out.counter(hedges, stats.Hedges.Load(), name)
	out.counter(dials, stats.Dials.Load(), name)
	waiting, current := node.Waiting(), node.State()
	out.gauge(queueCalls, float64(waiting.Calls), name)
	out.gauge(queueBytes, float64(waiting.Bytes), name)
	for state := range cluster.Idle + 1 {
		out.flag(nodeState, state == current, name, role, state.String())
	}
}

type output chan<- prometheus.Metric

func (out output) counter(desc *prometheus.Desc, value uint64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.CounterValue, float64(value), labels...)
}

func (out output) gauge(desc *prometheus.Desc, value float64, labels ...string) {
	out <- prometheus.MustNewConstMetric(desc, prometheus.GaugeValue, value, labels...)
}

// flag is a gauge of 1 or 0.
func (out output) flag(desc *prometheus.Desc, set bool, labels ...string) {
	var value float64
	if set {
		value = 1
	}
	out.gauge(desc, value, labels...)
}

func (out output) histogram(desc *prometheus.Desc, h *stats.Histogram, labels ...string) {
	snapshot, buckets := h.Snapshot(), map[float64]uint64{}
	for i, bound := range stats.Bounds {
		buckets[bound.Seconds()] = snapshot.AtMost[i]
	}
	histogram := prometheus.MustNewConstHistogram(desc, snapshot.Count, snapshot.Seconds, buckets, labels...)
	var exemplars []prometheus.Exemplar
	for _, e := range h.Exemplars() {
		ids := prometheus.Labels{"trace_id": e.Trace.String(), "span_id": e.Span.String()}
		exemplars = append(exemplars, prometheus.Exemplar{Value: e.Latency.Seconds(), Timestamp: e.At, Labels: ids})
	}
	if len(exemplars) > 0 {
		histogram = prometheus.MustNewMetricWithExemplars(histogram, exemplars...)
	}
	out <- histogram
}
