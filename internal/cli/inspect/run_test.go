package inspect_test

import (
	"encoding/json"
	"slices"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// run runs a command, and checks that its output has no control characters.
func run(t *testing.T, stdin, command string, args ...string) servertest.Result {
	t.Helper()
	result := servertest.Run(t, stdin, append([]string{command}, args...)...)
	output := result.Stdout + result.Stderr
	if !utf8.ValidString(output) || strings.ContainsFunc(output, func(r rune) bool { return r != '\n' && !unicode.IsGraphic(r) }) {
		t.Errorf("%s printed what a terminal would act on: %q", command, output)
	}
	return result
}

func decode[T any](t *testing.T, result servertest.Result) (value T) {
	t.Helper()
	if err := json.Unmarshal([]byte(result.Stdout), &value); err != nil {
		t.Fatalf("%v in %+v", err, result)
	}
	return value
}

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("want %q in:\n%s", part, text)
		}
	}
}

type finding struct {
	Severity, Check, Evidence, Remedy string
	Nodes                             []string
}

type diagnosis struct {
	Status   string
	Findings []finding
}

func runDoctor(t *testing.T, flags []string) diagnosis {
	t.Helper()
	result := run(t, "", "doctor", append(slices.Clone(flags), "--json")...)
	d := decode[diagnosis](t, result)
	if want := map[bool]int{true: 1}[d.Status == "problem"]; result.Code != want {
		t.Errorf("exit code %d with status %s, want %d", result.Code, d.Status, want)
	}
	for _, f := range d.Findings {
		if len(f.Nodes) == 0 || f.Evidence == "" || f.Remedy == "" {
			t.Errorf("incomplete finding: %+v", f)
		}
	}
	return d
}

// want requires a finding about node whose evidence or remedy holds each of parts.
func (d diagnosis) want(t *testing.T, severity, check, node string, parts ...string) {
	t.Helper()
	if !slices.ContainsFunc(d.Findings, func(f finding) bool {
		return f.Severity == severity && f.Check == check && slices.Contains(f.Nodes, node) &&
			!slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(f.Evidence+f.Remedy, part) })
	}) {
		t.Errorf("want the %s %s on %s with %q, got %+v", severity, check, node, parts, d.Findings)
	}
}

// wantOnly requires findings of exactly the given checks, in any order.
func (d diagnosis) wantOnly(t *testing.T, checks ...string) {
	t.Helper()
	var got []string
	for _, f := range d.Findings {
		got = append(got, f.Check)
	}
	slices.Sort(got)
	if slices.Sort(checks); !slices.Equal(slices.Compact(got), checks) {
		t.Errorf("want only %q, got %+v", checks, d.Findings)
	}
}

// configure changes a setting of nodes until the test ends.
func configure(t *testing.T, name, value string, nodes ...*testcluster.Node) {
	for _, node := range nodes {
		old := node.Do("CONFIG", "GET", name).Elems[1].Text()
		node.Do("CONFIG", "SET", name, value)
		t.Cleanup(func() { node.Do("CONFIG", "SET", name, old) })
	}
}

func awaitInfo(t *testing.T, node *testcluster.Node, field, value string) {
	t.Helper()
	testcluster.Eventually(t, field+" to be "+value, func() bool { return node.Info(field) == value })
}
