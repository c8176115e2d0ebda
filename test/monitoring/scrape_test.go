package monitoring

import (
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// exports describes the content of /metrics.
type exports struct {
	series   map[string]map[string][]string // the values of each label of each name
	families []string                       // a summary of each of slotgate's own metric families
}

func summary(name, kind string, labels []string) string {
	return fmt.Sprintf("%s, a %s with the labels %v", name, kind, slices.Sorted(slices.Values(labels)))
}

// scrapeNewServer scrapes before any call. Series must exist from the start,
// because an alert on a rate misses the increase that creates a series.
func scrapeNewServer(t *testing.T) exports {
	nodes := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: 5 * time.Second})
	cert := testcluster.NewCA(t).Issue("server")
	callers := testcluster.Mount(t, testcluster.Files{"callers.yaml": "callers: [{name: shop, prefixes: [], rights: []}]"})
	server := servertest.Start(t, servertest.Options{Args: nodes.Flags(
		"--near-cache", "1MiB", "--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile, "--callers-file", callers.Path("callers.yaml"))})
	_, page := server.Admin("/metrics")
	return parse(t, page)
}

func parse(t *testing.T, page string) exports {
	t.Helper()
	parser := expfmt.NewTextParser(model.UTF8Validation)
	families, err := parser.TextToMetricFamilies(strings.NewReader(page))
	if err != nil {
		t.Fatal(err)
	}
	exported := exports{series: map[string]map[string][]string{}}
	for name, family := range families {
		labels := map[string][]string{}
		for _, series := range family.GetMetric() {
			for _, pair := range series.GetLabel() {
				labels[pair.GetName()] = append(labels[pair.GetName()], pair.GetValue())
			}
		}
		if strings.HasPrefix(name, "slotgate_") {
			kind := strings.ToLower(family.GetType().String())
			exported.families = append(exported.families, summary(name, kind, slices.Collect(maps.Keys(labels))))
		}
		if family.GetType() == dto.MetricType_HISTOGRAM {
			name, labels["le"] = name+"_bucket", []string{"+Inf"}
		}
		exported.series[name] = labels
	}
	return exported
}
