package monitoring

import (
	"context"
	"fmt"
	"maps"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	dto "github.com/prometheus/client_model/go"
	"github.com/prometheus/common/expfmt"
	"github.com/prometheus/common/model"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/servertest"
	"github.com/slotgate/slotgate/internal/testcluster"
)

// exports are what /metrics holds.
type exports struct {
	series   map[string]map[string][]string // the values of each label of each name
	families []string                       // the summary of each of slotgate's own
}

func summary(name, kind string, labels []string) string {
	return fmt.Sprintf("%s, a %s with the labels %v", name, kind, slices.Sorted(slices.Values(labels)))
}

// scrapeTroubledServer makes calls fail in each way that an alert names, since
// the series of a failure appears with the first one.
func scrapeTroubledServer(t *testing.T) exports {
	nodes := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, NodeTimeout: 5 * time.Second})
	server := servertest.Start(t, servertest.Options{Args: nodes.Flags("--near-cache", "1MiB", "--max-node-queue", "1KiB")})
	provoke := func(reason string) {
		testcluster.Eventually(t, "a call to fail with "+reason, func() bool {
			ctx, cancel := context.WithTimeout(t.Context(), 500*time.Millisecond)
			defer cancel()
			var calls sync.WaitGroup
			for range 2 { // One fills the node's queue.
				calls.Go(func() { _, _ = server.Set(ctx, &cachev1.SetRequest{Key: []byte("k"), Value: make([]byte, 1024)}) })
			}
			calls.Wait()
			return server.Metric("slotgate_calls_total", "reason="+reason) > 0
		})
	}
	primary := nodes.Primaries()[0]
	primary.Do("CONFIG", "SET", "maxmemory", "1")
	provoke("CLUSTER_FULL")
	primary.Do("CONFIG", "SET", "maxmemory", "0")
	primary.Do("ACL", "SETUSER", "default", "-set")
	provoke("CLUSTER_REFUSED")
	primary.Do("ACL", "SETUSER", "default", "+set")
	primary.Do("CLIENT", "PAUSE", "60000", "WRITE")
	provoke("OUTCOME_UNKNOWN")
	provoke("OVERLOADED")
	primary.Kill()
	provoke("NODE_UNREACHABLE")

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
