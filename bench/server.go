package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"os"
	"os/exec"
	"strconv"
	"strings"
	"syscall"
	"time"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

// A server is the process of slotgate or of a peer.
type server struct {
	*subprocess.Process
	addr, adminAddr string // a peer has no admin port
	logFile         string
	idleMemory      float64 // MiB resident before the first call
}

// startServer runs a program with env as its whole environment, and waits until
// it is ready.
func (bed *testbed) startServer(ctx context.Context, program string, args, env []string) (*server, error) {
	log, err := os.CreateTemp("", "slotgate-bench-*.log")
	if err != nil {
		return nil, err
	}
	defer log.Close()
	bed.onClose(func() error { return os.Remove(log.Name()) })
	cmd := exec.Command(program, args...)
	cmd.Env, cmd.Stderr = append([]string{}, env...), log
	s := &server{logFile: log.Name()}
	if s.Process, err = subprocess.Start(cmd); err != nil {
		return nil, err
	}
	bed.onClose(s.stop)

	ctx, cancel := context.WithTimeout(ctx, stepTimeout)
	defer cancel()
	for !s.ready(ctx) {
		select {
		case <-s.Done():
			return nil, errors.New("the server did not start")
		case <-ctx.Done():
			return nil, fmt.Errorf("waiting for the server: %w; its log:\n%s", ctx.Err(), s.log())
		case <-time.After(5 * time.Millisecond):
		}
	}
	s.idleMemory, err = s.memory("VmRSS")
	return s, err
}

func (s *server) ready(ctx context.Context) bool {
	for line := range strings.Lines(s.log()) {
		var record struct{ Msg, GRPC, Admin string }
		if json.Unmarshal([]byte(line), &record) != nil || record.Msg != "listening" {
			continue
		}
		if s.addr, s.adminAddr = record.GRPC, record.Admin; s.adminAddr == "" {
			return true
		}
		_, err := s.admin(ctx, "/readyz")
		return err == nil
	}
	return false
}

func (s *server) log() string {
	text, err := os.ReadFile(s.logFile)
	if err != nil {
		return err.Error()
	}
	return string(text)
}

// stop lets the server flush its spans, and reports one that ended by itself.
func (s *server) stop() error {
	if s.Exited() {
		return fmt.Errorf("the server exited with code %d; its log:\n%s", s.ExitCode(), s.log())
	}
	defer s.Kill()
	err := s.Signal(syscall.SIGTERM)
	select {
	case <-s.Done():
	case <-time.After(10 * time.Second):
	}
	return err
}

// admin gets a path of the admin port.
func (s *server) admin(ctx context.Context, path string) ([]byte, error) {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, "http://"+s.adminAddr+path, nil)
	if err != nil {
		return nil, err
	}
	response, err := http.DefaultClient.Do(request)
	if err != nil {
		return nil, err
	}
	defer response.Body.Close()
	if response.StatusCode != http.StatusOK {
		return nil, fmt.Errorf("%s: %s", path, response.Status)
	}
	return io.ReadAll(response.Body)
}

// counter returns a metric that has no labels, or 0 if it is not exported.
func (s *server) counter(ctx context.Context, name string) (float64, error) {
	page, err := s.admin(ctx, "/metrics")
	for line := range strings.Lines(string(page)) {
		if value, ok := strings.CutPrefix(line, name+" "); ok {
			return strconv.ParseFloat(strings.TrimSpace(value), 64)
		}
	}
	return 0, err
}
