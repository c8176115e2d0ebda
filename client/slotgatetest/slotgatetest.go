// Package slotgatetest gives your tests a real slotgate server.
package slotgatetest

import (
	"bufio"
	"bytes"
	"cmp"
	"io"
	"os"
	"os/exec"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

const (
	startTimeout = time.Minute
	stopTimeout  = 10 * time.Second
)

// A Server is a running "slotgate dev". It serves a cluster of its own if redis-server or
// valkey-server is on PATH, and else an embedded store.
type Server struct {
	// Target is the server's address, for client.New.
	Target string
}

// Start starts a server on free ports, with further flags of "slotgate dev", and stops it
// when the test ends. The program is SLOTGATE_TEST_BINARY, or else slotgate on PATH.
func Start(t testing.TB, flags ...string) *Server {
	t.Helper()
	path, err := exec.LookPath(cmp.Or(os.Getenv("SLOTGATE_TEST_BINARY"), "slotgate"))
	if err != nil {
		t.Fatalf("slotgatetest: %v. Run \"make install\" in a checkout of slotgate, or set SLOTGATE_TEST_BINARY to the program's path", err)
	}
	cmd := exec.Command(path, append([]string{"dev", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0"}, flags...)...)
	cmd.Env = slices.DeleteFunc(os.Environ(), isServerSetting)
	greeting, out := io.Pipe()
	var log bytes.Buffer
	cmd.Stdout, cmd.Stderr, cmd.WaitDelay = out, &log, time.Second
	process, err := subprocess.Start(cmd)
	if err != nil {
		t.Fatalf("slotgatetest: %v", err)
	}
	t.Cleanup(func() { stop(process) })

	target := make(chan string, 1)
	go func() { <-process.Done(); out.Close() }()
	go findTarget(greeting, target)
	select {
	case address := <-target:
		return &Server{Target: address}
	case <-process.Done():
	case <-time.After(startTimeout):
		stop(process)
	}
	t.Fatalf("slotgatetest: %s did not start:\n%s", path, &log)
	return nil
}

// Client returns a client of the server, which is closed when the test ends.
func (s *Server) Client(t testing.TB, options ...client.Option) *client.Client {
	t.Helper()
	c, err := client.New(s.Target, options...)
	if err != nil {
		t.Fatalf("slotgatetest: %v", err)
	}
	t.Cleanup(func() { c.Close() })
	return c
}

// isServerSetting matches the variables that a developer may have set for another server.
func isServerSetting(variable string) bool {
	return strings.HasPrefix(variable, "SLOTGATE_") && !strings.HasPrefix(variable, "SLOTGATE_ENGINE=")
}

// findTarget reads all of the server's output, and sends the address that it prints once it is ready.
func findTarget(output io.Reader, target chan<- string) {
	for lines := bufio.NewScanner(output); lines.Scan(); {
		if address, ok := strings.CutPrefix(lines.Text(), "  gRPC "); ok {
			target <- strings.TrimSpace(address)
		}
	}
}

// stop lets the server remove its cluster, and kills it if that takes too long.
func stop(process *subprocess.Process) {
	_ = process.Signal(os.Interrupt) // It fails if the process has ended.
	select {
	case <-process.Done():
	case <-time.After(stopTimeout):
		process.Kill()
	}
}
