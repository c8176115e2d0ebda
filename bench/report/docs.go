package report

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
)

const (
	pageName, chartName = "performance.md", "performance.svg"
	endMarker           = "<!-- bench:end -->"
)

func beginMarker(section string) string { return "<!-- bench:" + section + " -->" }

// A Setup says how the figures of a run were measured.
type Setup struct {
	Machine          string // the hardware, and the versions of the node and the Go peers
	Version, Earlier string // of slotgate; Earlier is empty if no such build ran
	Rounds           string
}

func (s Setup) String() string { return s.Machine + "\n" + s.caption(s.Earlier != "", nil) }

func (s Setup) caption(withEarlier bool, clients []string) string {
	parts := []string{"slotgate " + s.Version}
	if withEarlier {
		parts = append(parts, "`earlier` is "+s.Earlier)
	}
	return strings.Join(slices.Concat(parts, clients, []string{s.Rounds}), "; ") + "."
}

// WriteDocs updates the page in dir: it replaces the marked tables for which r
// has all figures, and the chart if r has all of its workloads.
func (r Results) WriteDocs(dir string, setup Setup) error {
	path := filepath.Join(dir, pageName)
	text, err := os.ReadFile(path)
	if err != nil || len(r) == 0 {
		return err
	}
	contents := map[string]string{"machine": setup.Machine}
	for _, table := range PageTables {
		if rows, complete := r.seriesOf(table); complete {
			contents[table.Name] = rows.markdown(table.metrics, setup)
		}
	}
	page := string(text)
	for name, content := range contents {
		before, rest, _ := strings.Cut(page, beginMarker(name))
		_, after, marked := strings.Cut(rest, endMarker)
		if !marked {
			return fmt.Errorf("%s needs %s and, after it, %s", path, beginMarker(name), endMarker)
		}
		page = before + beginMarker(name) + "\n" + content + "\n" + endMarker + after
	}
	if r.hasHeadlines() {
		if err := os.WriteFile(filepath.Join(dir, chartName), []byte(r.chart()), 0o644); err != nil {
			return err
		}
	}
	return os.WriteFile(path, []byte(page), 0o644)
}

// markdown returns the table of r, and what it was measured with.
func (r Results) markdown(metrics []Metric, setup Setup) string {
	var versions []string
	for _, series := range r {
		for version := range strings.SplitSeq(series.Versions, ", ") {
			if version != "" && !strings.HasPrefix(version, "slotgate ") && !slices.Contains(versions, version) {
				versions = append(versions, version)
			}
		}
	}
	return r.figureTable(metrics).markdown() + "\n" + setup.caption(false, versions)
}

func (r Results) hasHeadlines() bool {
	for _, w := range headlines {
		if len(r.find(w.workload, slotgate).Samples) == 0 {
			return false
		}
	}
	return true
}
