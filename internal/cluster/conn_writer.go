package cluster

import (
	"context"
	"runtime"

	"github.com/slotgate/slotgate/internal/resp"
)

const (
	// flushSize is about the most that is taken from the queue ahead of the
	// socket. Behind a stalled node, the rest can still be withdrawn.
	flushSize = 64 << 10
	// copyLimit is the size from which an argument goes to the socket uncopied.
	copyLimit = 16 << 10
)

// A writer moves batches from a connManager's queue to a socket. It counts the
// bytes that it has written, which tells whether a command was sent.
type writer struct {
	conn   *conn
	taken  []*Batch
	buffer []byte
	err    error // once set, nothing more is written
}

func (w *writer) run(ctx context.Context) error {
	for w.err == nil {
		select {
		case <-ctx.Done():
			return nil
		case <-w.conn.wake:
		}
		// With other calls under way, letting the runnable ones queue theirs
		// saves system calls on both ends. A lone call is not kept waiting.
		if w.conn.manager.concurrent.Load() {
			runtime.Gosched()
		}
		for w.err == nil && w.encodeQueued() {
			if len(w.buffer) >= flushSize {
				w.flush()
			}
		}
		w.flush()
	}
	return w.err
}

// encodeQueued reports whether there was anything to take.
func (w *writer) encodeQueued() bool {
	w.taken = w.conn.manager.take(w.conn, w.taken[:0])
	for _, b := range w.taken {
		for i := 0; i < len(b.Commands) && w.err == nil; i++ {
			w.encode(&b.Commands[i])
		}
		b.release()
	}
	clear(w.taken)
	return len(w.taken) > 0
}

func (w *writer) encode(command *WireCommand) {
	if command.Head == nil {
		return
	}
	if command.Asking {
		w.buffer = append(w.buffer, asking...)
	}
	w.buffer = command.Head.Append(w.buffer, len(command.Args))
	for _, arg := range command.Args {
		if len(w.buffer) >= flushSize {
			w.flush()
		}
		if len(arg) < copyLimit {
			w.buffer = resp.AppendArg(w.buffer, arg)
			continue
		}
		w.buffer = resp.AppendArgLength(w.buffer, len(arg))
		w.flush()
		w.write(arg)
		w.buffer = append(w.buffer, resp.LineEnd...)
	}
}

func (w *writer) flush() {
	w.write(w.buffer)
	w.buffer = w.buffer[:0]
}

func (w *writer) write(p []byte) {
	if w.err != nil || len(p) == 0 {
		return
	}
	var n int
	n, w.err = w.conn.stream.Write(p)
	w.conn.written.Add(int64(n))
}

// sent returns how many commands of b had a byte written, once run has ended.
func (w *writer) sent(b *Batch) int {
	offset, written := b.end-b.size, w.conn.written.Load()
	for i := range b.Commands {
		if offset >= written {
			return i
		}
		offset += int64(b.Commands[i].size())
	}
	return len(b.Commands)
}
