package report

import (
	"math"
	"os"
	"path/filepath"
	"testing"
)

func series(workload, service string, metric Metric, rounds ...float64) *Series {
	s := &Series{Workload: workload, Service: service}
	for _, value := range rounds {
		s.Samples = append(s.Samples, Sample{metric: value})
	}
	return s
}

func TestFigure(t *testing.T) {
	for name, tc := range map[string]struct {
		metric Metric
		rounds []float64
		want   float64
	}{
		"an outlier leaves the median alone": {Throughput, []float64{900, 2, 1, 4, 3}, 3},
		"an even count splits the middle":    {P99, []float64{8, 1, 4, 2}, 3},
		"one round with two loads shows":     {Loads, []float64{1, 2, 1}, 2},
	} {
		if got := series("", "", tc.metric, tc.rounds...).figure(tc.metric); got != tc.want {
			t.Errorf("%s: got %v, want %v", name, got, tc.want)
		}
	}
}

func TestTargets(t *testing.T) {
	for name, tc := range map[string]struct {
		results  Results
		measured float64
		met      bool
	}{
		"the fastest plain peer counts": {Results{
			series("get", slotgate, Throughput, 120), series("get", "go-redis", Throughput, 100), series("get", "rueidis", Throughput, 50),
		}, 1.2, false},
		"at least includes the bound": {Results{
			series("get", slotgate, Throughput, 125), series("get", "rueidis", Throughput, 100),
		}, 1.25, true},
		"the cheapest plain peer counts": {Results{
			series("mget", slotgate, CPU, 1.2), series("mget", "go-redis", CPU, 3), series("mget", "rueidis", CPU, 2),
		}, 0.6, false},
		"rounds are compared one by one": {Results{
			series("set", slotgate, Throughput, 22, 11, 15), series("set", tuned, Throughput, 20, 10, 20),
		}, 1.1, true},
		"a tie is not above": {Results{
			series("set", slotgate, Throughput, 30), series("set", tuned, Throughput, 30),
		}, 1, false},
		"a tie is at most": {Results{
			series("set", slotgate, P99, 7), series("set", tuned, P99, 7),
		}, 1, true},
		"a cost is the throughput lost": {Results{
			series("mget", slotgate, Throughput, 200), series("mget", "slotgate-tracing", Throughput, 176),
		}, 12, false},
		"peers set no peak": {Results{
			series("get", slotgate, PeakMemory, 60), series("mget", slotgate, PeakMemory, 90),
			series("get", tuned, PeakMemory, 300),
		}, 90, true},
	} {
		targets := tc.results.targets()
		if len(targets) != 1 {
			t.Errorf("%s: judged %+v, want the one target that has its figures", name, targets)
		} else if got := targets[0]; math.Abs(got.measured-tc.measured) > 1e-9 || got.met() != tc.met {
			t.Errorf("%s: got %v, met=%t; want %v, met=%t", name, got.measured, got.met(), tc.measured, tc.met)
		}
	}
}

func TestWriteDocsReplacesOnlyTheMeasuredTables(t *testing.T) {
	dir := t.TempDir()
	path := filepath.Join(dir, pageName)
	marked := func(name, content string) string { return beginMarker(name) + "\n" + content + "\n" + endMarker + "\n" }
	page := "above\n" + marked("machine", "old") + marked("server", "kept") + marked("stampede", "old") + "below"
	if err := os.WriteFile(path, []byte(page), 0o600); err != nil {
		t.Fatal(err)
	}
	results := Results{
		series("leases", slotgate, Loads, 1), series("cold-batches", slotgate, Loads, 2), series("cold-batches", "direct-go-redis", Loads, 3),
		series("get", slotgate, Throughput, 4), // Its table needs more rows.
	}
	results[0].Title, results[1].Title = "A miss", "A batch"
	if err := results.WriteDocs(dir, Setup{Machine: "new", Version: "v1", Earlier: "v0", Rounds: "5 rounds"}); err != nil {
		t.Fatal(err)
	}
	got, err := os.ReadFile(path)
	figures := "| workload | service | p99 ms | loads |\n|---|---|--:|--:|\n" +
		"| A miss | slotgate | – | 1 |\n| A batch | slotgate | – | 2 |\n|  | direct-go-redis | – | 3 |\n\nslotgate v1; 5 rounds."
	if want := "above\n" + marked("machine", "new") + marked("server", "kept") + marked("stampede", figures) + "below"; string(got) != want {
		t.Errorf("got %v and:\n%s\nwant:\n%s", err, got, want)
	}
	if _, err := os.Stat(filepath.Join(dir, chartName)); err == nil {
		t.Error("the chart was written without its figures")
	}
	if err := os.WriteFile(path, []byte(marked("machine", "old")), 0o600); err != nil {
		t.Fatal(err)
	}
	if err := results.WriteDocs(dir, Setup{}); err == nil {
		t.Error("a table without markers is no error")
	}
}
