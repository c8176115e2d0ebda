// Package stubs runs the code of docs/stubs.md with Ruby. `make test-stubs` installs that.
package stubs

import (
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var ruby = flag.String("ruby", "", "the Ruby `program` that has gRPC; without it the test is skipped")

// afterOutage runs after the page's code, with every node gone. The page's retry policy must
// leave the reason as it is.
const afterOutage = `
begin
  CACHE.get(V1::GetRequest.new(key: "greeting"))
rescue GRPC::BadStatus => e
  puts error_info(e)&.reason || e.message
end`

func TestThePagesCodePrintsWhatItSays(t *testing.T) {
	if *ruby == "" {
		t.Skip("needs -ruby")
	}
	root, err := filepath.Abs("../..")
	if err != nil {
		t.Fatal(err)
	}
	page, err := os.ReadFile(filepath.Join(root, "docs/stubs.md"))
	if err != nil {
		t.Fatal(err)
	}
	cluster := testcluster.Start(t, testcluster.Options{})
	server, dir := servertest.Start(t, servertest.Options{Args: cluster.Flags()}), t.TempDir()
	run := func(code, program string, args ...string) string {
		t.Helper()
		cmd := exec.CommandContext(t.Context(), program, args...)
		cmd.Dir, cmd.Stdin, cmd.Stderr = dir, strings.NewReader(code), t.Output()
		cmd.Env = append(os.Environ(), "SLOTGATE_SOURCE="+root, "SLOTGATE_TARGET="+server.Addr)
		printed, err := cmd.Output()
		if err != nil {
			t.Fatalf("%s: %v", program, err)
		}
		return string(printed)
	}
	blocks := func(language string) []string { return matches("(?s)```"+language+"\n(.*?)```", string(page)) }

	run(blocks("sh")[0], "sh", "-e")
	code := strings.Join(blocks("ruby"), "\n")
	if got, want := run(code, *ruby), strings.Join(matches(`# => (.*\n)`, code), ""); got != want {
		t.Errorf("the code printed:\n%swant:\n%s", got, want)
	}

	for _, node := range cluster.Nodes() {
		node.Kill()
	}
	definitions := blocks("ruby")[0] + matches(`(?s)(def error_info.*?\nend\n)`, code)[0]
	before := server.Metric("slotgate_calls_total", "method=Get")
	got := run(definitions+afterOutage, *ruby)
	if got += fmt.Sprint(server.Metric("slotgate_calls_total", "method=Get") - before); got != "NODE_UNREACHABLE\n1" {
		t.Errorf("in an outage, got this reason and number of attempts: %s", got)
	}
}

// matches returns the first group of each match.
func matches(pattern, text string) (groups []string) {
	for _, match := range regexp.MustCompile(pattern).FindAllStringSubmatch(text, -1) {
		groups = append(groups, match[1])
	}
	return groups
}
