package faults

import (
	"bufio"
	"cmp"
	"encoding/json"
	"io"
	"os"
	"os/exec"
	"sync"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
)

// patience bounds the wait for one call.
const patience = time.Minute

// A library is a client under comparison. Its command starts a driver that
// speaks the protocol in test/conformance/README.md: open, get and increment.
type library struct {
	name    string
	direct  bool // it connects to the nodes, not to a slotgate server
	command []string
}

type request struct {
	ID     int    `json:"id"`
	Client string `json:"client"`
	Op     string `json:"op"`
	Target string `json:"target,omitempty"`
	Key    string `json:"key,omitempty"`
	// TimeoutMs is for slotgate's libraries. The direct drivers have their own settings.
	TimeoutMs int `json:"timeout_ms,omitempty"`
}

type reply struct {
	ID     int
	Result json.RawMessage
	Error  *struct{ Code, Reason, Message string }
}

// failure returns the name of the reply's error, or "" if the call succeeded.
func (r reply) failure() string {
	if r.Error == nil {
		return ""
	}
	return cmp.Or(r.Error.Reason, r.Error.Code)
}

// A driver is a process with one client object.
type driver struct {
	library
	// about is what a direct client says of itself.
	about struct{ Version, Settings string }

	mu      sync.Mutex // guards the fields below
	input   *json.Encoder
	lastID  int
	waiting map[int]chan reply
}

// connect starts a driver that lives as long as the test, and waits until it has read key.
func connect(t *testing.T, lib library, target, key string) *driver {
	t.Helper()
	cmd := exec.Command(lib.command[0], lib.command[1:]...)
	output, outputWriter := io.Pipe()
	cmd.Stdout, cmd.Stderr = outputWriter, os.Stderr
	input, err := cmd.StdinPipe()
	if err != nil {
		t.Fatal(err)
	}
	process, err := subprocess.Start(cmd)
	if err != nil {
		t.Fatalf("%s: %v", lib.name, err)
	}
	t.Cleanup(func() {
		process.Kill()
		outputWriter.Close()
	})
	d := &driver{library: lib, input: json.NewEncoder(input), waiting: map[int]chan reply{}}
	go d.read(output)

	opened := d.do(request{Op: "open", Target: target, TimeoutMs: 3000})
	if opened.Error != nil {
		t.Fatalf("%s cannot connect: %+v", lib.name, opened.Error)
	}
	if err := json.Unmarshal(opened.Result, &d.about); err != nil {
		t.Fatal(err)
	}
	// A runtime that is still loading its code may miss the first deadline.
	if d.get(key).Error != nil {
		if read := d.get(key); read.Error != nil {
			t.Fatalf("%s cannot read: %+v", lib.name, read.Error)
		}
	}
	return d
}

func (d *driver) get(key string) reply { return d.do(request{Op: "get", Key: key}) }

func (d *driver) increment(key string) reply { return d.do(request{Op: "increment", Key: key}) }

// do makes one call. It may be used from any goroutine.
func (d *driver) do(r request) reply {
	answered := make(chan reply, 1)
	d.mu.Lock()
	d.lastID++
	r.ID, r.Client = d.lastID, "only"
	d.waiting[r.ID] = answered
	err := d.input.Encode([]request{r})
	d.mu.Unlock()
	if err != nil {
		panic(d.name + ": " + err.Error())
	}
	select {
	case answer := <-answered:
		return answer
	case <-time.After(patience):
		panic(d.name + " did not answer within " + patience.String())
	}
}

func (d *driver) read(output io.Reader) {
	for lines := bufio.NewScanner(output); lines.Scan(); {
		var r reply
		if err := json.Unmarshal(lines.Bytes(), &r); err != nil {
			panic(d.name + " printed " + lines.Text())
		}
		d.mu.Lock()
		d.waiting[r.ID] <- r
		delete(d.waiting, r.ID)
		d.mu.Unlock()
	}
}
