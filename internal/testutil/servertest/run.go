package servertest

import (
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

// A Result is the output and the exit code of a finished command.
type Result struct {
	Stdout, Stderr string
	Code           int
}

// Run runs slotgate with args, and waits for it to exit.
func Run(t testing.TB, stdin string, args ...string) Result {
	t.Helper()
	return RunEnv(t, nil, stdin, args...)
}

// RunEnv is Run with further NAME=VALUE variables.
func RunEnv(t testing.TB, env []string, stdin string, args ...string) Result {
	t.Helper()
	var stdout, stderr strings.Builder
	cmd := command(t, env, args)
	cmd.Stdin, cmd.Stdout, cmd.Stderr = strings.NewReader(stdin), &stdout, &stderr
	process, err := subprocess.Start(cmd)
	if err != nil {
		t.Fatal(err)
	}
	code := await(t, process)
	checkNoRace(t, stderr.String())
	return Result{Stdout: stdout.String(), Stderr: stderr.String(), Code: code}
}
