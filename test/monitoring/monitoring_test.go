// Package monitoring checks the dashboard, the alert rules and their pages of
// the manual against what a running server exports.
package monitoring

import (
	"encoding/json"
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"go.yaml.in/yaml/v3"
)

func read(t *testing.T, path string) []byte {
	t.Helper()
	content, err := os.ReadFile("../../" + path)
	if err != nil {
		t.Fatal(err)
	}
	return content
}

type alert struct {
	Alert, Expr string
	Annotations map[string]string
}

func alerts(t *testing.T) []alert {
	t.Helper()
	var file struct{ Groups []struct{ Rules []alert } }
	if err := yaml.Unmarshal(read(t, "deploy/monitoring/alerts.yaml"), &file); err != nil || len(file.Groups) != 1 {
		t.Fatalf("alerts.yaml has %d groups, want one; error: %v", len(file.Groups), err)
	}
	return file.Groups[0].Rules
}

// queries returns the PromQL of every alert and panel.
func queries(t *testing.T) []string {
	t.Helper()
	var dashboard struct {
		Panels []struct{ Targets []struct{ Expr string } }
	}
	if err := json.Unmarshal(read(t, "deploy/monitoring/dashboard.json"), &dashboard); err != nil || len(dashboard.Panels) == 0 {
		t.Fatalf("dashboard.json has %d panels; error: %v", len(dashboard.Panels), err)
	}
	var queries []string
	for _, panel := range dashboard.Panels {
		for _, target := range panel.Targets {
			queries = append(queries, target.Expr)
		}
	}
	for _, alert := range alerts(t) {
		queries = append(queries, alert.Expr)
	}
	return queries
}

var (
	// A selector is a name with an underscore that is not a function or a variable.
	selectorPattern = regexp.MustCompile(`\b([a-z]+_\w+)(\(|\{[^}]*\})?`)
	matcherPattern  = regexp.MustCompile(`(\w+)(?:=|!=|=~|!~)"([^"]*)"`)
	groupingPattern = regexp.MustCompile(`by \(([^)]*)\)`)
	tableRowPattern = regexp.MustCompile("(?m)^\\| `(slotgate_\\w+)` \\| (\\w+) \\|([^|]*)\\|")
)

// addedByPrometheus reports whether a label comes from the scrape.
func addedByPrometheus(label string) bool { return label == "job" || label == "instance" }

func TestNamedMetricsAreExported(t *testing.T) {
	exported := scrapeNewServer(t)

	t.Run("by the dashboard and the alerts", func(t *testing.T) {
		for _, query := range queries(t) {
			checkQuery(t, exported, query)
		}
	})

	t.Run("by the manual, which names them all", func(t *testing.T) {
		var documented []string
		for _, row := range tableRowPattern.FindAllStringSubmatch(string(read(t, "docs/monitoring.md")), -1) {
			labels := strings.Fields(strings.NewReplacer("`", "", ",", "").Replace(row[3]))
			documented = append(documented, summary(row[1], row[2], labels))
		}
		for _, family := range exported.families {
			if !slices.Contains(documented, family) {
				t.Errorf("docs/monitoring.md lacks %s", family)
			}
		}
		for _, family := range documented {
			if !slices.Contains(exported.families, family) {
				t.Errorf("docs/monitoring.md has %s, which is not exported", family)
			}
		}
	})
}

func checkQuery(t *testing.T, exported exports, query string) {
	t.Helper()
	selectors := slices.DeleteFunc(selectorPattern.FindAllStringSubmatch(query, -1), func(m []string) bool { return m[2] == "(" })
	if len(selectors) == 0 {
		t.Errorf("%s: it names no metric", query)
	}
	for _, selector := range selectors {
		name := selector[1]
		labels, ok := exported.series[name]
		if !ok {
			t.Errorf("%s: %s is not exported", query, name)
			continue
		}
		for _, matcher := range matcherPattern.FindAllStringSubmatch(selector[2], -1) {
			for value := range strings.SplitSeq(matcher[2], "|") {
				if label := matcher[1]; !addedByPrometheus(label) && !slices.Contains(labels[label], value) && (value != "$"+label || labels[label] == nil) {
					t.Errorf("%s: %s has no %s=%q, only %q", query, name, label, value, labels[label])
				}
			}
		}
		for _, grouping := range groupingPattern.FindAllStringSubmatch(query, -1) {
			for label := range strings.SplitSeq(grouping[1], ", ") {
				if !addedByPrometheus(label) && labels[label] == nil {
					t.Errorf("%s: %s has no label %s", query, name, label)
				}
			}
		}
	}
}

func TestEachAlertLinksToItsEntry(t *testing.T) {
	const path = "docs/troubleshooting.md"
	page, rules := string(read(t, path)), alerts(t)
	for _, alert := range rules {
		if link, want := alert.Annotations["runbook_url"], "/"+path+"#"+strings.ToLower(alert.Alert); !strings.HasSuffix(link, want) {
			t.Errorf("%s links to %q, want one that ends in %q", alert.Alert, link, want)
		}
		if !strings.Contains(page, "\n### "+alert.Alert+"\n") {
			t.Errorf("%s has no heading for %s", path, alert.Alert)
		}
	}
	if entries := strings.Count(page, "\n### Slotgate"); entries != len(rules) {
		t.Errorf("%s has %d entries for %d alerts", path, entries, len(rules))
	}
}
