// Package servertest drives the built slotgate binary as a user would.
package servertest

import (
	"bytes"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"runtime/debug"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

// waitTimeout bounds every wait. It is long because only a failing test reaches it.
const waitTimeout = 45 * time.Second

// Binary returns the path of the slotgate command: the one that the variable
// SLOTGATE_TEST_BINARY names, or else one built from this tree, once per
// process, with the race detector if the test has it.
func Binary(t testing.TB) string {
	t.Helper()
	path, err := binary()
	if err != nil {
		t.Fatal(err)
	}
	return path
}

var binary = sync.OnceValues(func() (string, error) {
	if path := os.Getenv("SLOTGATE_TEST_BINARY"); path != "" {
		return filepath.Abs(path)
	}
	return build(Race())
})

var plainBinary = sync.OnceValues(func() (string, error) { return build(false) })

// build leaves the binary under bin/, where the next test process finds it up
// to date and need not link it again.
func build(race bool) (string, error) {
	root, err := goTool("", "list", "-m", "-f", "{{.Dir}}", "github.com/slotgate/slotgate")
	if err != nil {
		return "", err
	}
	dir := filepath.Join(root, "bin", "test")
	if race {
		dir += "-race"
	}
	if err := os.MkdirAll(dir, 0o755); err != nil {
		return "", err
	}
	// Packages are tested in parallel, and share one build.
	lock, err := os.Open(dir)
	if err != nil {
		return "", err
	}
	defer lock.Close()
	if err := syscall.Flock(int(lock.Fd()), syscall.LOCK_EX); err != nil {
		return "", err
	}
	path := filepath.Join(dir, "slotgate")
	_, err = goTool(root, "build", fmt.Sprint("-race=", race), "-pgo=off", "-buildvcs=false", "-o", path, "./cmd/server")
	if err != nil {
		return "", err
	}
	return path, touchSources(root)
}

// touchSources makes the command's sources inputs of the test, so that go test
// does not answer from its cache after they change.
func touchSources(root string) error {
	dirs, err := goTool(root, "list", "-deps", "-f", "{{if and .Module .Module.Main}}{{.Dir}}{{end}}", "./cmd/server")
	if err != nil {
		return err
	}
	for dir := range strings.SplitSeq(dirs, "\n") {
		if _, err := os.ReadDir(dir); err != nil {
			return err
		}
	}
	return nil
}

func goTool(dir string, args ...string) (string, error) {
	var stderr bytes.Buffer
	cmd := exec.Command("go", args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	stdout, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("%s: %w\n%s", cmd, err, &stderr)
	}
	return strings.TrimSpace(string(stdout)), nil
}

// Race reports whether the test runs under the race detector, which multiplies
// the time and memory that a server takes.
func Race() bool {
	info, ok := debug.ReadBuildInfo()
	return ok && slices.Contains(info.Settings, debug.BuildSetting{Key: "-race", Value: "true"})
}

// command prepares the binary, without the developer's own settings.
func command(t testing.TB, env, args []string) *exec.Cmd {
	t.Helper()
	cmd := exec.Command(Binary(t), args...)
	inherited := slices.DeleteFunc(os.Environ(), func(variable string) bool {
		return strings.HasPrefix(variable, "SLOTGATE_") || strings.HasPrefix(variable, "OTEL_")
	})
	cmd.Env = slices.Concat(inherited, []string{
		localcluster.EngineVariable + "=" + os.Getenv(localcluster.EngineVariable),
		"GORACE=atexit_sleep_ms=0", // The race detector would otherwise sleep for a second before each exit.
	}, env)
	return cmd
}

// NoEngine returns the variables under which slotgate dev finds neither Redis
// nor Valkey, and so serves its embedded store.
func NoEngine(t testing.TB) []string {
	return []string{"PATH=" + t.TempDir(), localcluster.EngineVariable + "="}
}

// await returns the exit code of process, which it kills after waitTimeout.
func await(t testing.TB, process *subprocess.Process) int {
	t.Helper()
	select {
	case <-process.Done():
	case <-time.After(waitTimeout):
		t.Errorf("slotgate has not exited after %v", waitTimeout)
		process.Kill()
	}
	return process.ExitCode()
}

func checkNoRace(t testing.TB, stderr string) {
	t.Helper()
	if _, report, found := strings.Cut(stderr, "WARNING: DATA RACE"); found {
		t.Errorf("slotgate has a data race:%s", report)
	}
}
