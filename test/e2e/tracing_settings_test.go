package e2e

import (
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"google.golang.org/grpc/metadata"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestNoTracingVariableStopsTheServer(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the command many times")
	}
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	// In env, {grpc} and {http} stand for the collector's addresses.
	for env, want := range map[string]struct{ warning, exported string }{
		"OTEL_RESOURCE_ATTRIBUTES=team=blue,":                                 {"OTEL_RESOURCE_ATTRIBUTES", "blue"},
		"OTEL_TRACES_EXPORTER=otlp,console":                                   {"OTEL_TRACES_EXPORTER", "GET"},
		"OTEL_TRACES_EXPORTER=zipkin":                                         {"OTEL_TRACES_EXPORTER", ""},
		"OTEL_EXPORTER_OTLP_PROTOCOL=thrift":                                  {"OTEL_EXPORTER_OTLP_PROTOCOL", "GET"},
		"OTEL_PROPAGATORS=unheard-of":                                         {"OTEL_PROPAGATORS", "GET"},
		"OTEL_TRACES_SAMPLER=traceidratio OTEL_TRACES_SAMPLER_ARG=0,01":       {"sampler", "GET"},
		"OTEL_EXPORTER_OTLP_ENDPOINT=http://{grpc}x":                          {"tracing is off", ""},
		"OTEL_EXPORTER_OTLP_ENDPOINT=http://{http}/v1/traces":                 {"", "GET"},
		"OTEL_EXPORTER_OTLP_TRACES_ENDPOINT=http://{http}/v1/traces":          {"", "GET"},
		"OTEL_EXPORTER_OTLP_ENDPOINT={grpc} OTEL_EXPORTER_OTLP_INSECURE=true": {"", "GET"},
	} {
		t.Run(env, func(t *testing.T) {
			collector := servertest.StartCollector(t)
			variables := strings.NewReplacer("{grpc}", collector.Addr, "{http}", collector.HTTPAddr).Replace("OTEL_EXPORTER_OTLP_ENDPOINT=http://{grpc} " + env)
			s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Env: strings.Fields(variables)})
			equal(t, "a read", s.get("k"), missing)
			equal(t, "exit code", s.Terminate(), 0) // Flushes the spans.
			wantText(t, s.Logs(), want.warning)
			wantText(t, collector.Text(), want.exported)
			equal(t, "spans were exported", len(collector.Spans()) > 0, want.exported != "")
		})
	}
}

func TestSpansGoOutAsJSONInATraceFromB3Headers(t *testing.T) {
	t.Parallel()
	exports := make(chan string, 8)
	collector := httptest.NewServer(http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) {
		body, _ := io.ReadAll(r.Body)
		exports <- r.URL.Path + " " + r.Header.Get("Content-Type") + " " + string(body)
	}))
	defer collector.Close()
	s := start(t, servertest.Options{
		Args: []string{"--seeds", testcluster.Standalone(t, testcluster.Options{}).Addr},
		Env:  []string{"OTEL_EXPORTER_OTLP_ENDPOINT=" + collector.URL, "OTEL_EXPORTER_OTLP_PROTOCOL=http/json", "OTEL_PROPAGATORS=tracecontext, B3"},
	})
	must(s.Get(metadata.AppendToOutgoingContext(s.ctx(), "b3", traceID(7)+"-"+callerSpan+"-1"), getting("k")))(t)
	equal(t, "exit code", s.Terminate(), 0)
	var all strings.Builder
	for len(exports) > 0 {
		all.WriteString(<-exports)
	}
	wantText(t, strings.ToLower(all.String()), "/v1/traces application/json", traceID(7), callerSpan, "db.namespace")
}
