package service

import (
	"cmp"
	"runtime"
	"slices"
	"sync"

	"google.golang.org/grpc/mem"

	"github.com/slotgate/slotgate/internal/budget"
)

const (
	// packSize bounds a message of several replies, well within the 4 MiB that
	// clients receive by default.
	packSize = 1 << 20
	// maxUnsent is the size of unsent replies from which no new call starts.
	maxUnsent = 4 << 20
	// firstGuess is the size of a reply that is assumed until some are known.
	firstGuess = 64 << 10
)

// A flowControl stands between a stream's calls and its replies. It lets calls start
// only as fast as the client takes their replies, and as these fit in memory.
type flowControl struct {
	maxCalls int
	bytes    *budget.Pool

	mu        sync.Mutex // guards the rest
	mayStart  sync.Cond
	maySend   sync.Cond
	calls     int // started and not answered
	stalled   int // those of calls that wait for a node that is not serving
	replySize int // a moving average
	unsent    mem.BufferSlice
	unsentLen int
	ending    error // once set, no call starts
	abandoned bool  // nothing more will be sent
}

func newFlowControl(maxCalls int, bytes *budget.Pool) *flowControl {
	w := &flowControl{maxCalls: maxCalls, bytes: bytes, replySize: firstGuess}
	w.mayStart.L, w.maySend.L = &w.mu, &w.mu
	return w
}

// await returns how many calls may start, once any may; or 0 if none ever will.
func (w *flowControl) await() int {
	w.mu.Lock()
	defer w.mu.Unlock()
	for w.ending == nil {
		// No room is kept for the replies of stalled calls, or they would take it all.
		limit := min(w.maxCalls, w.stalled+max(1, int(w.bytes.Limit/2)/(w.replySize+callBytes)))
		crowded := w.unsentLen >= maxUnsent || w.calls > 0 && w.bytes.Used() > w.bytes.Limit/4*3
		if w.calls < limit && !crowded {
			return limit - w.calls
		}
		w.mayStart.Wait()
	}
	return 0
}

// enter starts n calls, each of which must be answered; or reports false.
func (w *flowControl) enter(n int) bool {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.ending != nil {
		return false
	}
	w.calls += n
	return true
}

// stall lets other calls start in place of n that have stalled.
func (w *flowControl) stall(n int) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.stalled += n
	w.mayStart.Signal()
}

// give returns bytes that calls held, which may be what others wait for.
func (w *flowControl) give(bytes int64) {
	w.bytes.Release(bytes)
	w.mu.Lock()
	defer w.mu.Unlock()
	w.mayStart.Signal()
}

// answer takes the encoded replies of n calls, of which some had stalled.
func (w *flowControl) answer(n, stalled int, replies mem.Buffer) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.abandoned {
		replies.Free()
		return
	}
	w.calls, w.stalled = w.calls-n, w.stalled-stalled
	weight := min(n, 16)
	w.replySize += (replies.Len()/n - w.replySize) * weight / 16
	w.unsent, w.unsentLen = append(w.unsent, replies), w.unsentLen+replies.Len()
	w.maySend.Signal()
}

// nextReplies waits for replies, and returns them as one message: encoded lists
// that stand side by side are one list. At the stream's end, it returns why.
func (w *flowControl) nextReplies() (mem.BufferSlice, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	for len(w.unsent) == 0 {
		if w.ending != nil && w.calls == 0 || w.abandoned {
			return nil, w.ending
		}
		w.maySend.Wait()
		if w.calls > 0 { // More replies may need only their goroutine's turn.
			w.mu.Unlock()
			runtime.Gosched()
			w.mu.Lock()
		}
	}
	n, size := 1, w.unsent[0].Len()
	for ; n < len(w.unsent) && size+w.unsent[n].Len() <= packSize; n++ {
		size += w.unsent[n].Len()
	}
	message := slices.Clone(w.unsent[:n])
	w.unsent, w.unsentLen = slices.Delete(w.unsent, 0, n), w.unsentLen-size
	w.mayStart.Signal()
	return message, nil
}

// close lets no more calls start. Those that have are still answered.
func (w *flowControl) close(why error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.ending = cmp.Or(w.ending, why)
	w.mayStart.Signal()
	w.maySend.Signal()
}

// abort ends the stream without the replies that are still to come.
func (w *flowControl) abort(why error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	w.unsent.Free()
	w.ending, w.abandoned, w.unsent = why, true, nil
	w.mayStart.Signal()
	w.maySend.Signal()
}
