package cluster

import (
	"errors"
	"fmt"
	"io"
	"log/slog"
	"net"
	"slices"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// connectedManager returns a manager with a connection on which no goroutine runs,
// so that a test can take the parts of the writer and the reader.
func connectedManager(kind ConnKind) (*connManager, *conn) {
	n := &Node{config: &Config{MaxCallsPerUnhealthyNode: 100, Connections: 1}, born: time.Now()}
	n.waiting.setLimit(1 << 20)
	for kind := range numConnKinds {
		n.pools[kind] = newConnPool(n, kind)
	}
	m := n.pools[kind].first[0]
	m.start.Do(func() {})
	m.conn = &conn{SyncConn: &SyncConn{opened: time.Now()}, manager: m, wake: make(chan struct{}, 1)}
	m.set(Up)
	return m, m.conn
}

func queueBatch(t *testing.T, m *connManager, replyBytes int64, commands ...WireCommand) *Batch {
	t.Helper()
	if commands == nil {
		commands = []WireCommand{{Head: ping}}
	}
	b := &Batch{Commands: commands, Calls: 1, ReplyBytes: replyBytes, Inbox: NewInbox()}
	b.measure()
	if err := m.send(b, time.Now()); err != nil {
		t.Fatal(err)
	}
	return b
}

func TestWhichBatchesAreSentBeforeAReply(t *testing.T) {
	for name, tc := range map[string]struct {
		kind       ConnKind
		alone      bool
		unheardFor time.Duration
		replyBytes int64 // of each of three batches
		want       int
	}{
		"small ones are pipelined":               {ReadConn, false, 0, 0, 3},
		"large replies only up to the window":    {ReadConn, false, 0, wideReplyWindow / 2, 2},
		"which is narrower for writes":           {WriteConn, false, 0, replyWindow / 2, 2},
		"one that is past the window goes alone": {ReadConn, false, 0, wideReplyWindow * 2, 1},
		"so does one that asks for it":           {ReadConn, true, 0, 0, 1},
		"writes wait for a node that is unheard": {WriteConn, false, suspectAfter, 0, 1},
		"reads do not":                           {ReadConn, false, suspectAfter, 0, 3},
	} {
		m, c := connectedManager(tc.kind)
		c.opened = c.opened.Add(-tc.unheardFor)
		for range 3 {
			queueBatch(t, m, tc.replyBytes).Alone = tc.alone
		}
		<-c.wake
		taken := m.take(c, nil)
		m.answered(c, taken[0])
		if woken := len(c.wake) > 0; len(taken) != tc.want || woken != (tc.want < 3) {
			t.Errorf("%s: %d were taken; the reply woke the writer: %t", name, len(taken), woken)
		}
	}
}

func TestOnlyAQueuedBatchCanBeWithdrawn(t *testing.T) {
	m, c := connectedManager(ReadConn)
	sent, queued := queueBatch(t, m, 0), queueBatch(t, m, 0)
	queued.Alone = true
	m.take(c, nil)
	if sent.Withdraw() || !queued.Withdraw() || queued.Withdraw() || m.node.Waiting().Calls != 1 || m.load() != sent.weight {
		t.Errorf("%+v is waiting, with a load of %d", m.node.Waiting(), m.load())
	}
}

func TestALargeReplySendsOtherBatchesToAnotherConnection(t *testing.T) {
	m, c := connectedManager(ReadConn)
	pool := &m.node.pools[ReadConn]
	large, behind := queueBatch(t, m, 0), queueBatch(t, m, 0)
	many := queueBatch(t, m, 0, slices.Repeat([]WireCommand{{Head: ping}}, maxBlockedCommands+1)...)
	m.take(c, nil)
	if m.congest(c); many.TakeBlocked() {
		t.Error("a large batch is to be sent again")
	}
	if large.TakeBlocked() || !behind.Inbox.TakeBlocked() || !behind.TakeBlocked() || pool.pick(new(Batch), m) != pool.others[0] {
		t.Error("the batch behind the large reply was not told, or new ones still queue behind it")
	}
	if m.answered(c, large); pool.pick(new(Batch), m) != m {
		t.Error("the first connection is not used again")
	}
}

func TestWhichConnectionABatchTakes(t *testing.T) {
	const first, idle = -1, Idle
	for name, tc := range map[string]struct {
		weight, firstLoad int64
		loads             [otherConns]int64
		states            [otherConns]State
		want              int
	}{
		"the first, while it has room":         {weight: 100, firstLoad: LargeLoad / 2, want: first},
		"then the least loaded other one":      {weight: 100, firstLoad: LargeLoad, loads: [...]int64{9, 5, 7, 8}, want: 1},
		"unless those are busier still":        {weight: 100, firstLoad: LargeLoad, loads: [...]int64{1e6, 1e6, 1e6, 1e6}, want: first},
		"a large batch leaves the first free":  {weight: LargeLoad, loads: [...]int64{1e6, 1e6, 1e5, 1e6}, want: 2},
		"a busy one makes the next be dialled": {weight: LargeLoad, loads: [...]int64{1e6, 0, 0, 0}, states: [...]State{Up, idle, idle, idle}, want: 1},
		"but not while dials fail":             {weight: LargeLoad, loads: [...]int64{1e6, 0, 0, 0}, states: [...]State{Up, Down, idle, idle}, want: 0},
		"the first, if no other can be had":    {weight: LargeLoad, states: [...]State{Down, idle, idle, idle}, want: first},
	} {
		m, _ := connectedManager(ReadConn)
		m.weight.Store(tc.firstLoad)
		pool := &m.node.pools[ReadConn]
		for i, other := range pool.others {
			other.weight.Store(tc.loads[i])
			other.set(tc.states[i])
		}
		if got := slices.Index(pool.others[:], pool.pick(&Batch{weight: tc.weight}, m)); got != tc.want {
			t.Errorf("%s: got %d, want %d", name, got, tc.want)
		}
	}
}

func TestOnlyTheUploadOfTheOldestBatchIsProgress(t *testing.T) {
	m, c := connectedManager(WriteConn)
	large := queueBatch(t, m, 0, WireCommand{Head: ping, Args: [][]byte{make([]byte, 500<<10)}})
	m.take(c, nil)
	now := time.Now()
	write := func(n int64) State {
		now = now.Add(time.Minute)
		c.written.Add(n)
		m.review(c, now)
		return m.get()
	}
	if got := fmt.Sprint(write(large.size/2), write(large.size)); got != "up up" {
		t.Errorf("while the batch is written, the connection is %s", got)
	}
	m.node.log = slog.New(slog.DiscardHandler)
	if got := write(100); got != Suspect {
		t.Errorf("while only later bytes are written, it is %s", got)
	}
}

func TestAReplyThatTheServerHasNotReadYetIsNotSilence(t *testing.T) {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	m, c := connectedManager(ReadConn)
	if c.socket, err = net.Dial("tcp", listener.Addr().String()); err != nil {
		t.Fatal(err)
	}
	defer c.Close()
	node, err := listener.Accept()
	if err != nil {
		t.Fatal(err)
	}
	defer node.Close()
	queueBatch(t, m, 0)
	m.take(c, nil)
	late := time.Now().Add(silentAfter)
	if m.review(c, late); m.get() != Silent {
		t.Fatalf("with no reply, the connection is %s", m.get())
	}
	if _, err := io.WriteString(node, "+PONG\r\n"); err != nil {
		t.Fatal(err)
	}
	testcluster.Eventually(t, "the connection to be up", func() bool {
		m.review(c, late)
		return m.get() == Up
	})
}

func TestLargeLoadsLeaveRoomForWritesAndWritesForReads(t *testing.T) {
	m, _ := connectedManager(WriteConn)
	for _, load := range []Load{{Bytes: 1 << 30, Writes: true}, {Bytes: 20 << 10}, {Bytes: 1000, Writes: true}, {Bytes: 1000}} {
		err := m.node.Reserve(new(load))
		if err != nil {
			t.Fatalf("the first of %+v: %v", load, err)
		}
		for !errors.Is(err, ErrOverloaded) {
			err = m.node.Reserve(new(load))
		}
	}
}

// A failingSocket accepts a number of bytes, and then fails.
type failingSocket struct {
	io.Reader
	room     int
	received []byte
}

func (s *failingSocket) Write(p []byte) (int, error) {
	n := min(len(p), s.room-len(s.received))
	if s.received = append(s.received, p[:n]...); n < len(p) {
		return n, io.ErrClosedPipe
	}
	return n, nil
}

func TestTheWriterKnowsWhichCommandsWereSent(t *testing.T) {
	set, value := resp.NewHead("SET", "k"), string(make([]byte, copyLimit))
	first := string(resp.AppendCommand(nil, "PING"))
	second := string(asking) + string(resp.AppendCommand(nil, "SET", "k", value))
	wire := first + second + first

	for room, want := range map[int]int{
		0: 0, 1: 1, len(first): 1, len(first) + 1: 2, len(first+second) - 1: 2, len(first + second): 2, len(wire) - 1: 3, len(wire): 3,
	} {
		t.Run(fmt.Sprint(room, " bytes"), func(t *testing.T) {
			m, c := connectedManager(WriteConn)
			socket := &failingSocket{room: room}
			c.stream = socket
			b := queueBatch(t, m, 0, WireCommand{Head: ping}, WireCommand{Head: set, Args: [][]byte{[]byte(value)}, Asking: true}, WireCommand{Head: ping})
			w := writer{conn: c}
			w.encodeQueued()
			w.flush()
			if got := w.sent(b); got != want || string(socket.received) != wire[:room] {
				t.Errorf("%d commands count as sent, want %d; the socket got %.40q", got, want, socket.received)
			}
		})
	}
}
