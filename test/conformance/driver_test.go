package conformance_test

import (
	"bufio"
	"encoding/json"
	"errors"
	"flag"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/testutil/gitbuild"
)

// patience bounds every wait. It is long because only a failing test uses it up.
const patience = 45 * time.Second

var (
	library  = flag.String("library", "go", "the library to test: go, python-threads, python-asyncio, node or java")
	released = flag.Bool("released", false, "build and test the library of the previous release; choose its cases with -run")
	driver   *driverProcess
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == goDriverArgument {
		runGoDriver()
		return
	}
	flag.Parse()
	dir, err := os.MkdirTemp("", "conformance")
	if err != nil {
		log.Fatal(err)
	}
	proxy := httptest.NewServer(http.NotFoundHandler())
	hosts.path = filepath.Join(dir, "hosts")
	if err = hosts.set("localhost", "127.0.0.1"); err == nil {
		driver, err = startDriver(*library, proxy.Listener.Addr().String())
	}
	code := 1
	if err == nil {
		code = m.Run()
		err = driver.stop()
	}
	proxy.Close()
	if err := errors.Join(err, os.RemoveAll(dir)); err != nil {
		log.Fatal(err)
	}
	os.Exit(code)
}

// A driverProcess is the driver of the library under test. All cases share it.
type driverProcess struct {
	process *subprocess.Process
	writing sync.Mutex // serializes lines of input
	input   io.WriteCloser

	mu      sync.Mutex // guards the fields below
	lastID  int
	waiting map[int]chan outcome
}

// driverCommand returns the command that runs a library's driver.
func driverCommand(library string) (*exec.Cmd, error) {
	words, tree, goDriver := strings.Split(library, "-"), "../..", os.Args[0]
	if *released {
		var err error
		if tree, err = gitbuild.Tree(gitbuild.Released); err != nil {
			return nil, err
		}
		goDriver = filepath.Join(tree, "conformance.test")
		build := exec.Command("make", "-C", filepath.Join(tree, "sdk", words[0]), "driver")
		if library == "go" {
			build = exec.Command("go", "-C", tree, "test", "-pgo=off", "-vet=off", "-c", "-o", goDriver, "./test/conformance")
		}
		if output, err := build.CombinedOutput(); err != nil {
			return nil, fmt.Errorf("%s: %w\n%s", build, err, output)
		}
	}
	if library == "go" {
		return exec.Command(goDriver, goDriverArgument), nil
	}
	return exec.Command(filepath.Join(tree, "test", "conformance", "drivers", words[0], "run"), words[1:]...), nil
}

func startDriver(library, proxy string) (*driverProcess, error) {
	cmd, err := driverCommand(library)
	if err != nil {
		return nil, err
	}
	output, outputWriter := io.Pipe()
	cmd.Env, cmd.Stdout, cmd.Stderr = append(os.Environ(), "HOSTS_FILE="+hosts.path), outputWriter, os.Stderr
	// No library may use a proxy that is set for other traffic. This one would fail every call.
	cmd.Env = append(cmd.Env, "http_proxy=http://"+proxy, "grpc_proxy=http://"+proxy, "no_proxy=", "no_grpc_proxy=")
	d := &driverProcess{waiting: map[int]chan outcome{}}
	if d.input, err = cmd.StdinPipe(); err != nil {
		return nil, err
	}
	if d.process, err = subprocess.Start(cmd); err != nil {
		return nil, fmt.Errorf("-library %s: %w", library, err)
	}
	go d.read(output)
	return d, nil
}

func (d *driverProcess) read(output io.Reader) {
	lines := bufio.NewScanner(output)
	lines.Buffer(nil, 64<<20)
	for lines.Scan() {
		var o outcome
		err := json.Unmarshal(lines.Bytes(), &o)
		d.mu.Lock()
		ended, ok := d.waiting[o.ID]
		delete(d.waiting, o.ID)
		d.mu.Unlock()
		if err != nil || !ok {
			log.Fatalf("the driver printed %.200q, which answers no call", lines.Text())
		}
		ended <- o
	}
}

func (d *driverProcess) stop() error {
	d.input.Close()
	select {
	case <-d.process.Done():
	case <-time.After(patience):
		d.process.Kill()
	}
	if code := d.process.ExitCode(); code != 0 {
		return fmt.Errorf("the driver exited with code %d", code)
	}
	return nil
}

// A client is one client object in the driver.
type client struct {
	t    *testing.T
	name string
}

// open makes a client whose calls time out only in a failing test.
func open(t *testing.T, target string) client { return openWith(t, call{Target: target}) }

func openWith(t *testing.T, settings call) client {
	t.Helper()
	c := client{t, fmt.Sprint(t.Name(), time.Now().UnixNano())}
	settings.Op = "open"
	if settings.TimeoutMs == 0 {
		settings.TimeoutMs = 30_000
	}
	c.expect(settings, "null")
	t.Cleanup(func() { c.do(call{Op: "close"}) }) // a case may have closed it already
	return c
}

// A pendingCall is a call that the driver has been given.
type pendingCall struct {
	t     *testing.T
	call  call
	ended chan outcome
}

// start starts calls at the same time.
func (c client) start(calls ...call) []pendingCall {
	c.t.Helper()
	calls = slices.Clone(calls)
	pending := make([]pendingCall, len(calls))
	driver.mu.Lock()
	for i := range calls {
		driver.lastID++
		calls[i].ID, calls[i].Client = driver.lastID, c.name
		pending[i] = pendingCall{c.t, calls[i], make(chan outcome, 1)}
		driver.waiting[driver.lastID] = pending[i].ended
	}
	driver.mu.Unlock()

	driver.writing.Lock()
	defer driver.writing.Unlock()
	if _, err := driver.input.Write(append(toJSON(calls), '\n')); err != nil {
		c.t.Fatal(err)
	}
	return pending
}

func (c client) do(one call) outcome {
	c.t.Helper()
	return c.start(one)[0].wait()
}

// expect makes a call, whose outcome must have one of the given summaries.
func (c client) expect(one call, summaries ...string) {
	c.t.Helper()
	c.start(one)[0].expect(summaries...)
}

func (p pendingCall) wait() outcome {
	p.t.Helper()
	select {
	case o := <-p.ended:
		return o
	case <-driver.process.Done():
		p.t.Fatal("the driver exited")
	case <-time.After(patience):
		p.t.Fatalf("%.200s never ended", toJSON(p.call))
	}
	return outcome{}
}

func (p pendingCall) expect(summaries ...string) {
	p.t.Helper()
	if got := p.wait(); !slices.Contains(summaries, got.summary()) {
		p.t.Fatalf("%.400s: got %s, want %.200s", toJSON(p.call), got, strings.Join(summaries, " or "))
	}
}
