package servertest

import (
	"bufio"
	"cmp"
	"crypto/tls"
	"encoding/json"
	"fmt"
	"math"
	"net/http"
	"os"
	"slices"
	"strings"
	"sync"
	"syscall"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials"
	"google.golang.org/grpc/credentials/insecure"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// Options describe a server.
type Options struct {
	Binary   string      // the path of another build, such as ReleasedBinary's
	Command  string      // "serve" if empty
	Args     []string    // such as testcluster's Flags; the log must stay JSON
	Env      []string    // NAME=VALUE
	TLS      *tls.Config // how Conn reaches a server that has a certificate
	Unready  bool        // do not wait for /readyz
	MaxFiles int         // its limit on open files, if not 0
	// LogPipe, if not nil, is the two ends of a pipe that is its standard error. That is read
	// only until it listens.
	LogPipe *[2]*os.File
	Plain   bool // without the race detector, to measure its memory
}

// A Server is a running slotgate process, and a client of it.
type Server struct {
	cachev1.CacheServiceClient
	Conn      *grpc.ClientConn
	Addr      string // of gRPC
	AdminAddr string

	t           testing.TB
	process     *subprocess.Process
	output      output
	exitChecked bool // the test checks the exit code itself
}

// Start starts a server, on free ports unless the options name others, and
// waits until it is ready. When the test ends, the server is terminated; a data
// race or an exit code that is not 0 then fails the test.
func Start(t testing.TB, options Options) *Server {
	t.Helper()
	s := &Server{t: t}
	freePorts := []string{"SLOTGATE_LISTEN=127.0.0.1:0", "SLOTGATE_ADMIN_LISTEN=127.0.0.1:0"}
	cmd := command(t, slices.Concat(freePorts, options.Env), slices.Concat([]string{cmp.Or(options.Command, "serve")}, options.Args))
	cmd.Stdout, cmd.Stderr = &s.output, &s.output
	cmd.Path = cmp.Or(options.Binary, cmd.Path)
	var err error
	if options.Plain {
		if cmd.Path, err = plainBinary(); err != nil {
			t.Fatal(err)
		}
	}
	if options.MaxFiles > 0 {
		cmd.Path, cmd.Args = "/bin/sh", slices.Concat([]string{"sh", "-c", fmt.Sprintf(`ulimit -n %d && exec "$@"`, options.MaxFiles), "sh", cmd.Path}, cmd.Args[1:])
	}
	if pipe := options.LogPipe; pipe != nil {
		cmd.Stderr = pipe[1]
		defer pipe[1].Close()
		go func() {
			for lines := bufio.NewScanner(pipe[0]); !strings.Contains(s.Logs(), `"listening"`) && lines.Scan(); {
				fmt.Fprintln(&s.output, lines.Text())
			}
		}()
	}
	if s.process, err = subprocess.Start(cmd); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(s.cleanUp)

	s.await("the server to listen", s.findAddrs)
	s.dial(options.TLS)
	if !options.Unready {
		s.await("the server to become ready", s.Ready)
	}
	return s
}

func (s *Server) await(what string, cond func() bool) {
	s.t.Helper()
	testcluster.Eventually(s.t, what, func() bool {
		if s.process.Exited() {
			s.t.Fatalf("waiting for %s: it exited", what)
		}
		return cond()
	})
}

func (s *Server) findAddrs() bool {
	for line := range strings.Lines(s.Logs()) {
		var record struct{ Msg, GRPC, Admin string }
		if json.Unmarshal([]byte(line), &record) == nil && record.Msg == "listening" {
			s.Addr, s.AdminAddr = record.GRPC, record.Admin
			return true
		}
	}
	return false
}

func (s *Server) dial(config *tls.Config) {
	s.t.Helper()
	transport := insecure.NewCredentials()
	if config != nil {
		transport = credentials.NewTLS(config)
	}
	conn, err := grpc.NewClient(s.Addr,
		grpc.WithTransportCredentials(transport),
		grpc.WithDefaultCallOptions(grpc.MaxCallRecvMsgSize(math.MaxInt32)))
	if err != nil {
		s.t.Fatal(err)
	}
	s.t.Cleanup(func() { conn.Close() })
	s.Conn, s.CacheServiceClient = conn, cachev1.NewCacheServiceClient(conn)
}

// Ready reports whether /readyz answers 200.
func (s *Server) Ready() bool {
	status, _, err := s.fetch("/readyz")
	return err == nil && status == http.StatusOK
}

// Logs returns all that the server has printed, on either stream.
func (s *Server) Logs() string { return s.output.String() }

// Signal sends the server a signal, and does not wait.
func (s *Server) Signal(signal os.Signal) {
	s.t.Helper()
	if err := s.process.Signal(signal); err != nil {
		s.t.Errorf("signal the server: %v", err)
	}
}

// Wait waits for the server to exit. The test must then check the exit code.
func (s *Server) Wait() int {
	s.t.Helper()
	s.exitChecked = true
	return await(s.t, s.process)
}

// Terminate sends SIGTERM and then calls Wait.
func (s *Server) Terminate() int {
	s.t.Helper()
	if !s.process.Exited() {
		s.Signal(syscall.SIGTERM)
	}
	return s.Wait()
}

func (s *Server) cleanUp() {
	if !s.exitChecked {
		if code := s.Terminate(); code != 0 {
			s.t.Errorf("the server exited with code %d", code)
		}
	}
	logs := s.Logs()
	checkNoRace(s.t, logs)
	if s.t.Failed() {
		const tail = 4 << 10
		s.t.Logf("the log of server %s ends:\n%s", s.Addr, logs[max(0, len(logs)-tail):])
	}
}

// An output collects what a process prints, and can be read meanwhile.
type output struct {
	mu   sync.Mutex // guards text
	text strings.Builder
}

func (o *output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.Write(p)
}

func (o *output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.text.String()
}
