package cluster

import (
	"slices"
	"testing"
)

func TestAnAbandonedBatchIsTakenBackAndItsRepliesAreDiscarded(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		first, middle := newBatch("HOLD", "a"), newBatch("ECHO", "b", "ECHO", "c")
		middle.Commands[1].Asking = true
		middle.Commands = append(middle.Commands, WireCommand{}) // A placeholder has no reply of its own.
		send(t, n, ReadConn, first)
		send(t, n, ReadConn, middle)
		if !middle.Abandon() || !first.Abandon() {
			t.Fatal("a written batch was not taken back")
		}
		*first, *middle = Batch{}, Batch{} // Their owner reuses them.

		last := send(t, n, ReadConn, newBatch("ECHO", "d"))
		close(f.release)
		if got := await(t, last).Commands[0].Reply.Text(); got != "d" {
			t.Errorf("the next batch got the reply %q", got)
		}
		wantNothingReserved(t, n)
	})
}

func TestAnAbandonedBatchStaysWhileItsRepliesAreRead(t *testing.T) {
	withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
		b := send(t, n, ReadConn, newBatch("ECHO", "a", "HOLD", "b"))
		if b.Abandon() {
			t.Fatal("the batch was taken from the reader")
		}
		close(f.release)
		if await(t, b).Answered != 2 {
			t.Errorf("%d commands were answered", b.Answered)
		}
	})
}

func TestAnAbandonedBatchStaysWhileItIsWritten(t *testing.T) {
	m, c := connectedManager(WriteConn)
	b := queueBatch(t, m, 0)
	if m.take(c, nil); b.Abandon() {
		t.Error("the batch was taken from the writer")
	}
}

func TestAnAbandonedBatchIsDiscardedUpToItsMarker(t *testing.T) {
	for name, reply := range map[string]string{"too many replies": "+1\r\n+2\r\n", "too few": ""} {
		t.Run(name, func(t *testing.T) {
			withFakeNode(t, func(t *testing.T, f *fakeNode, n *Node) {
				f.change(func() { f.replies["WRONG"] = reply })
				send(t, n, ReadConn, newBatch("HOLD", "a"))
				b := newBatch("WRONG", "b", "ECHO", "c")
				b.Commands[0].Checked = true
				b.Commands = slices.Insert(b.Commands, 1, Marker)
				if !send(t, n, ReadConn, b).Abandon() {
					t.Fatal("a written batch was not taken back")
				}
				last := send(t, n, ReadConn, newBatch("ECHO", "d"))
				close(f.release)
				if got := await(t, last).Commands[0].Reply.Text(); got != "d" {
					t.Errorf("the next batch got the reply %q", got)
				}
			})
		})
	}
}
