package main

import (
	"os"
	"regexp"
	"slices"
	"strings"
	"testing"
)

func TestPlan(t *testing.T) {
	for name, tc := range map[string]struct {
		only, earlier string
		write         bool
		want          string
	}{
		"one workload":                {"^delete-tags$", "a", false, "delete-tags.slotgate delete-tags.earlier"},
		"without an earlier build":    {"^delete-tags$", "", false, "delete-tags.slotgate"},
		"a section":                   {"^hash-tags$", "", false, "mget-tags.slotgate mget-tags.rueidis-tuned delete-tags.slotgate"},
		"-write runs a whole section": {"^delete-tags$", "", true, "mget-tags.slotgate mget-tags.rueidis-tuned delete-tags.slotgate"},
	} {
		s := settings{only: *regexp.MustCompile(tc.only), services: *regexp.MustCompile(""), earlier: tc.earlier, write: tc.write}
		var got []string
		for _, c := range slices.Concat(s.plan()...) {
			got = append(got, c.String())
		}
		if strings.Join(got, " ") != tc.want {
			t.Errorf("%s: got %v", name, got)
		}
	}
}

func TestThePageHasEverySection(t *testing.T) {
	page, err := os.ReadFile("../docs/performance.md")
	if err != nil {
		t.Fatal(err)
	}
	for _, w := range slices.Concat(workloads()...) {
		if !strings.Contains(string(page), "<!-- bench:"+w.section+" -->") {
			t.Errorf("the section %s has no marker", w.section)
		}
	}
}
