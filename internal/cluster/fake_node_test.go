package cluster

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"slices"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A fakeNode is a standalone node in memory, and the network that leads to it.
// ECHO returns its argument. HOLD does too, but only after release is closed,
// and delays the replies behind it.
type fakeNode struct {
	release chan struct{}

	mu       sync.Mutex // guards the rest
	down     bool
	replies  map[string]string // by command, in place of +OK
	received []string          // the arguments of ECHO and HOLD, and each MULTI and CLIENT
	open     []net.Conn
}

func (f *fakeNode) LookupHost(context.Context, string) ([]string, error) { return nil, nil }

func (f *fakeNode) DialContext(ctx context.Context, _, _ string) (net.Conn, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.down {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	f.open = append(f.open, far)
	replies := make(chan func() string, 64)
	go f.read(far, replies)
	go func() {
		for reply := range replies {
			_, _ = far.Write([]byte(reply()))
		}
	}()
	return near, ctx.Err()
}

func (f *fakeNode) read(conn net.Conn, replies chan<- func() string) {
	defer close(replies)
	for in := resp.NewReader(conn); ; {
		command, err := in.Read(resp.Limits{})
		f.mu.Lock()
		if err != nil {
			f.open = slices.DeleteFunc(f.open, func(c net.Conn) bool { return c == conn })
			f.mu.Unlock()
			return
		}
		name, reply := command.Elems[0].Text(), "+OK\r\n"
		switch name {
		case "ECHO", "HOLD":
			f.received = append(f.received, command.Elems[1].Text())
			reply = fmt.Sprintf("+%s\r\n", command.Elems[1].Text())
		case "MULTI", "CLIENT":
			f.received = append(f.received, name)
		}
		if text, ok := f.replies[name]; ok {
			reply = text
		}
		f.mu.Unlock()
		replies <- func() string {
			if name == "HOLD" {
				<-f.release
			}
			return reply
		}
	}
}

// change runs edit under the lock, once everything else is blocked.
func (f *fakeNode) change(edit func()) {
	synctest.Wait()
	f.mu.Lock()
	defer f.mu.Unlock()
	edit()
}

func (f *fakeNode) cut() {
	f.change(func() {
		for _, conn := range f.open {
			conn.Close()
		}
	})
}

func (f *fakeNode) wantReceived(t *testing.T, want ...string) {
	t.Helper()
	var got []string
	if f.change(func() { got = slices.Clone(f.received) }); !slices.Equal(got, want) {
		t.Errorf("the node received %q, want %q", got, want)
	}
}

// withFakeNode runs test on virtual time, with a Node that has no connection yet.
func withFakeNode(t *testing.T, test func(*testing.T, *fakeNode, *Node)) {
	synctest.Test(t, func(t *testing.T) {
		f := &fakeNode{release: make(chan struct{}), replies: map[string]string{"HELLO": "%2\r\n+proto\r\n:3\r\n+id\r\n:1\r\n"}}
		c := &Cluster{nodes: map[topology.Addr]*Node{}, config: Config{
			Dialer: &Dialer{Timeout: time.Second, Network: f}, Connections: 1,
			MaxQueueBytes: 1 << 20, MaxCallsPerUnhealthyNode: 100, Log: slog.New(slog.DiscardHandler),
		}}
		c.ctx, c.stop = context.WithCancel(t.Context())
		c.view.Store(&View{Topology: new(topology.Topology)})
		c.identity.Store(topology.StandaloneReport(topology.Shard{Primary: hostAddr("fake")}))
		defer func() {
			c.Close()
			select {
			case <-f.release:
			default:
				close(f.release)
			}
		}()
		test(t, f, c.Node(hostAddr("fake")))
	})
}

// newBatch returns a batch with a command for each pair of a name and an argument.
func newBatch(pairs ...string) *Batch {
	b := &Batch{Calls: 1, Inbox: NewInbox()}
	for pair := range slices.Chunk(pairs, 2) {
		b.Commands = append(b.Commands, WireCommand{Head: resp.NewHead(pair[0]), Args: [][]byte{[]byte(pair[1])}})
	}
	return b
}

// send queues b, and waits until nothing more can happen without time passing.
func send(t *testing.T, n *Node, kind ConnKind, b *Batch) *Batch {
	t.Helper()
	if err := n.Send(kind, b, time.Now()); err != nil {
		t.Fatal(err)
	}
	synctest.Wait()
	return b
}

// await returns b once it has come back.
func await(t *testing.T, b *Batch) *Batch {
	t.Helper()
	select {
	case <-b.Inbox.Ready:
	case <-time.After(time.Minute):
		t.Fatal("the batch did not come back")
	}
	return b
}

func wantNothingReserved(t *testing.T, n *Node) {
	t.Helper()
	if load := n.Waiting(); load != (Load{}) {
		t.Errorf("%+v is still reserved", load)
	}
}
