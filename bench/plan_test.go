package main

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/bench/report"
)

func TestPlan(t *testing.T) {
	for name, tc := range map[string]struct {
		only, earlier string
		want          string
	}{
		"one workload":             {"^delete-tags$", "a", "delete-tags.slotgate delete-tags.earlier"},
		"without an earlier build": {"^delete-tags$", "", "delete-tags.slotgate"},
		"a section":                {"^hash-tags$", "", "mget-tags.slotgate mget-tags.rueidis-tuned delete-tags.slotgate"},
	} {
		s := settings{only: *regexp.MustCompile(tc.only), services: *regexp.MustCompile(""), earlier: tc.earlier}
		var got []string
		for _, c := range slices.Concat(s.plan()...) {
			got = append(got, c.String())
		}
		if strings.Join(got, " ") != tc.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestThePagesTablesCanBeMeasuredAndWritten(t *testing.T) {
	page, err := os.ReadFile("../docs/performance.md")
	if err != nil {
		t.Fatal(err)
	}
	var measured []string
	everything := *regexp.MustCompile("")
	for _, c := range slices.Concat((&settings{only: everything, services: everything}).plan()...) {
		measured = append(measured, c.String())
	}
	for _, table := range report.PageTables {
		if !strings.Contains(string(page), "<!-- bench:"+table.Name+" -->") {
			t.Errorf("the table %s has no marker", table.Name)
		}
		for _, row := range table.Rows {
			if !slices.Contains(measured, row) {
				t.Errorf("the table %s has the row %s, which is never measured", table.Name, row)
			}
		}
	}
}
