package report

import (
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"unicode/utf8"
)

// Text returns the figures and the targets as aligned tables.
func (r Results) Text() string {
	var parts []string
	for _, section := range r.sections() {
		parts = append(parts, section.figureTable(section.metrics()).text())
	}
	if targets := r.targetTable(); len(targets.rows) > 1 {
		parts = append(parts, targets.text())
	}
	return strings.Join(parts, "\n")
}

// A table has a heading row. Its first columns are labels, and the rest figures.
type table struct {
	title  string
	labels int
	rows   [][]string
}

// sections splits the results by section, in the order of their first series.
func (r Results) sections() []Results {
	var sections []Results
	for _, series := range r {
		i := slices.IndexFunc(sections, func(section Results) bool { return section[0].Section == series.Section })
		if i < 0 {
			i, sections = len(sections), append(sections, nil)
		}
		sections[i] = append(sections[i], series)
	}
	return sections
}

// metrics returns those that any series has.
func (r Results) metrics() (metrics []Metric) {
	for metric := range Metric(len(headings)) {
		if slices.ContainsFunc(r, func(s *Series) bool { return len(s.sorted(metric)) > 0 }) {
			metrics = append(metrics, metric)
		}
	}
	return metrics
}

// figureTable has a row for each series, and a column for each metric.
func (r Results) figureTable(metrics []Metric) table {
	heading := []string{"workload", "service"}
	for _, metric := range metrics {
		heading = append(heading, headings[metric])
	}
	t := table{title: r[0].Section, labels: len(heading) - len(metrics), rows: [][]string{heading}}
	for i, series := range r {
		row := []string{series.Title, series.Service}
		if i > 0 && r[i-1].Workload == series.Workload {
			row[0] = ""
		}
		for _, metric := range metrics {
			cell := number(series.figure(metric))
			if metric == Throughput {
				cell += fmt.Sprintf(" ±%2.0f%%", series.spread())
			}
			row = append(row, cell)
		}
		t.rows = append(t.rows, row)
	}
	return t
}

// number keeps about three digits.
func number(value float64) string {
	decimals := 3
	switch size := math.Abs(value); {
	case math.IsNaN(value):
		return "–"
	case size >= 100, size == math.Trunc(size):
		decimals = 0
	case size >= 10:
		decimals = 1
	case size >= 1:
		decimals = 2
	}
	return strconv.FormatFloat(value, 'f', decimals, 64)
}

func (t table) text() string {
	widths := make([]int, len(t.rows[0]))
	for _, row := range t.rows {
		for i, cell := range row {
			widths[i] = max(widths[i], utf8.RuneCountInString(cell))
		}
	}
	for i := range t.labels {
		widths[i] *= -1 // aligns to the left
	}
	var out strings.Builder
	fmt.Fprintln(&out, t.title)
	for _, row := range t.rows {
		for i, cell := range row {
			fmt.Fprintf(&out, "  %*s", widths[i], cell)
		}
		out.WriteByte('\n')
	}
	return out.String()
}

func (t table) markdown() string {
	var out strings.Builder
	for i, row := range t.rows {
		fmt.Fprintf(&out, "| %s |\n", strings.ReplaceAll(strings.Join(row, " | "), "± ", "±"))
		if i == 0 {
			fmt.Fprintf(&out, "|%s%s\n", strings.Repeat("---|", t.labels), strings.Repeat("--:|", len(row)-t.labels))
		}
	}
	return out.String()
}
