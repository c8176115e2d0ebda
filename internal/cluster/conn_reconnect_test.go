package cluster

import (
	"errors"
	"io"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"syscall"
	"testing"
	"time"
)

func TestAQueuedBatchWaitsForAConnectionOrIsWithdrawn(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		f.change(func() { f.down = true })
		kept, withdrawn := send(t, n, ReadConn, newBatch("ECHO", "kept")), send(t, n, ReadConn, newBatch("ECHO", "withdrawn"))
		if state, cause := n.State(), kept.DelayCause(); state != Down || !strings.Contains(cause.Error(), "connection refused") {
			t.Errorf("the node is %s, because of %v", state, cause)
		}
		if !withdrawn.Withdraw() {
			t.Error("a queued batch could not be withdrawn")
		}
		f.change(func() { f.down = false })
		if await(t, kept); kept.Err != nil || kept.Commands[0].Reply.Text() != "kept" {
			t.Errorf("got %q, %v", kept.Commands[0].Reply.Text(), kept.Err)
		}
		f.wantReceived(t, "kept")
		wantNothingReserved(t, n)
	})
}

func TestACutBatchComesBackAndIsNotSentAgain(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		b := send(t, n, WriteConn, newBatch("ECHO", "a", "HOLD", "b"))
		if b.Withdraw() {
			t.Error("a batch in flight was withdrawn")
		}
		f.cut()
		if await(t, b); b.Answered != 1 || b.Sent != 2 || b.Err == nil {
			t.Errorf("%d answered, %d sent, error %v", b.Answered, b.Sent, b.Err)
		}
		await(t, send(t, n, WriteConn, newBatch("ECHO", "c")))
		f.wantReceived(t, "a", "b", "c")
	})
}

func TestASilentConnectionIsReplacedButStillDelivers(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		held := send(t, n, ReadConn, newBatch("HOLD", "late"))
		if time.Sleep(silentAfter + watchInterval); n.State() != Silent {
			t.Errorf("the node is %s, want silent", n.State())
		}
		time.Sleep(suspectAfter)
		await(t, send(t, n, ReadConn, newBatch("ECHO", "new")))
		if replaced, _ := held.OnReplacedConn(); !replaced {
			t.Error("the connection was not replaced")
		}
		close(f.release)
		if await(t, held); held.Commands[0].Reply.Text() != "late" {
			t.Errorf("got %q, %v", held.Commands[0].Reply.Text(), held.Err)
		}
	})
}

func TestABatchThatRunsAloneDelaysNoOtherAndItsConnectionIsClosedLater(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		large := newBatch("HOLD", "large")
		large.Alone = true
		send(t, n, ReadConn, large)
		began := time.Now()
		if await(t, send(t, n, ReadConn, newBatch("ECHO", "small"))); time.Since(began) > 0 {
			t.Errorf("the small batch took %v", time.Since(began))
		}
		close(f.release)
		time.Sleep(closeUnusedAfter + time.Second)
		f.change(func() {
			if len(f.open) != 1 {
				t.Errorf("%d connections are open, want only the first", len(f.open))
			}
		})
	})
}

func TestQueuedBatchesComeBackUnsentWhenTheNodeLeaves(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		f.change(func() { f.down = true })
		b := send(t, n, WriteConn, newBatch("ECHO", "a"))
		n.leave()
		if await(t, b); b.Sent != 0 || !errors.Is(b.Err, ErrLeft) {
			t.Errorf("%d sent, error %v", b.Sent, b.Err)
		}
	})
}

func TestARefusedSetupIsRetriedRarelyAndIsNotAFailure(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		f.change(func() { f.replies["CLIENT"] = "-NOPERM no\r\n" })
		if b := await(t, send(t, n, TrackingConn, newBatch("ECHO", "a"))); b.Sent != 0 || !IsRefused(b.Err) {
			t.Errorf("%d sent, error %v", b.Sent, b.Err)
		}
		f.change(func() { delete(f.replies, "CLIENT") })
		time.Sleep(retryRefusedSetupAfter - time.Second)
		if err := n.Send(TrackingConn, newBatch("ECHO", "b"), time.Now()); !IsRefused(err) {
			t.Errorf("got %v, want the refusal", err)
		}
		if last := n.Stats.LastFailure.Load(); last != nil || n.Failure() != nil {
			t.Errorf("the node counts as failed: %+v, %v", last, n.Failure())
		}
		f.wantReceived(t, "CLIENT")
		time.Sleep(2 * time.Second)
		if b := await(t, send(t, n, TrackingConn, newBatch("ECHO", "c"))); b.Err != nil {
			t.Errorf("after the right was granted: %v", b.Err)
		}
	})
}

func TestRepliesStayInStepWhateverANodeAnswersToAuth(t *testing.T) {
	for name, reply := range map[string]string{"accepted": "+OK\r\n", "rejected": "-WRONGPASS no\r\n", "no reply": ""} {
		t.Run(name, func(t *testing.T) {
			withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
				var password atomic.Pointer[string]
				password.Store(new("first"))
				n.config.Dialer.Password = func() string { return *password.Load() }
				f.change(func() { f.replies["AUTH"] = reply })
				await(t, send(t, n, WriteConn, newBatch("ECHO", "before")))
				password.Store(new("second"))
				for range 3 {
					time.Sleep(recheckInterval)
					if got := await(t, send(t, n, WriteConn, newBatch("ECHO", "after"))).Commands[0].Reply.Text(); got != "after" {
						t.Fatalf("got %q", got)
					}
				}
				if rejected := n.rejectedLogin.Load() != nil; rejected == (name == "accepted") || n.Stats.Dials.Load() != 1 {
					t.Errorf("rejected: %t, after %d dials", rejected, n.Stats.Dials.Load())
				}
			})
		})
	}
}

func TestMultiIsCheckedBeforeAConnectionsFirstTransaction(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		run := func(name string) error {
			b := newBatch("ECHO", name)
			b.Transaction = true
			return await(t, send(t, n, UserWriteConn, b)).Err
		}
		f.change(func() { f.replies["MULTI"] = "-NOPERM no\r\n" })
		if err := run("refused"); !IsRefused(err) || n.Stats.LastFailure.Load() != nil {
			t.Errorf("got %v, and the node's failure %+v", err, n.Stats.LastFailure.Load())
		}
		f.change(func() { delete(f.replies, "MULTI") })
		if err := errors.Join(run("a"), run("b")); err != nil {
			t.Errorf("after the right was granted: %v", err)
		}
		f.wantReceived(t, "MULTI", "MULTI", "a", "b")
	})
}

func TestAConnectionThatCannotEndATransactionIsClosed(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		f.change(func() { f.replies["EXEC"] = "-ERR unknown command 'EXEC'\r\n" })
		b := newBatch("ECHO", "would be queued")
		b.Commands = slices.Insert(b.Commands, 0, Multi, Exec)
		if await(t, send(t, n, ReadConn, b)); b.Answered != 2 || b.Err == nil {
			t.Errorf("%d answered, error %v", b.Answered, b.Err)
		}
	})
}

// A refusingSocket fails each large write, before the node's reply to it has been read.
type refusingSocket struct {
	io.ReadWriter
	node net.Conn
}

func (s refusingSocket) Write(p []byte) (int, error) {
	if len(p) < copyLimit {
		return len(p), nil
	}
	time.AfterFunc(time.Millisecond, func() { _, _ = io.WriteString(s.node, "-ERR Protocol error: invalid bulk length\r\n") })
	return 0, syscall.ECONNRESET
}

func TestWhatANodeSaidIsReadAlthoughTheWriteFailed(t *testing.T) {
	withFakeNode(t, func(t *testing.T, _ *fakeNode, n *Node) {
		near, far := net.Pipe()
		s, m := newSyncConn(near, n.Addr), n.manager(WriteConn)
		s.stream = refusingSocket{near, far}
		m.start.Do(func() {})
		m.adopt(s)
		b := await(t, send(t, n, WriteConn, newBatch("SET", strings.Repeat("x", copyLimit))))
		if got := b.Commands[0].Reply.Text(); !strings.Contains(got, "invalid bulk length") {
			t.Errorf("got %q, %v", got, b.Err)
		}
	})
}
