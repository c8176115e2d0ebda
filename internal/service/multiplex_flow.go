package service

import (
	"cmp"
	"runtime"
	"slices"
	"sync"

	"google.golang.org/grpc/mem"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/service/wire"
)

const (
	// maxMessageSize bounds a message of several replies, well within the 4 MiB
	// that clients receive by default.
	maxMessageSize = 1 << 20
	// maxUnsent is the memory of unsent replies at which no new call starts.
	maxUnsent = 4 << 20
	// initialReplySize is the size that is assumed for a reply until some are known.
	initialReplySize = 64 << 10
)

// flowControl queues a stream's replies, and limits its calls. It lets calls
// start only as fast as the client reads, and as their replies fit in memory.
type flowControl struct {
	maxCalls int
	bytes    *budget.Pool

	mu         sync.Mutex // guards the rest
	mayStart   sync.Cond
	maySend    sync.Cond
	calls      int // started and not answered
	stalled    int // those of calls that wait for a node that is not serving
	replySize  int // a moving average
	unsent     []encodedReplies
	unsentHeld int
	woken      bool  // by wakeSender
	ending     error // once set, no call starts
	aborted    bool  // nothing more will be sent
}

// encodedReplies is an encoded MultiplexResponse.
type encodedReplies struct {
	message wire.Message
	held    int // the memory that it takes
	// calls is how many calls it answers, of which stalled had stalled.
	calls, stalled int
}

func (e encodedReplies) size() int { return mem.BufferSlice(e.message).Len() }
func (e encodedReplies) free()     { mem.BufferSlice(e.message).Free() }

func newFlowControl(maxCalls int, bytes *budget.Pool) *flowControl {
	f := &flowControl{maxCalls: maxCalls, bytes: bytes, replySize: initialReplySize}
	f.mayStart.L, f.maySend.L = &f.mu, &f.mu
	return f
}

// room returns how many calls may start now.
func (f *flowControl) room() int {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.roomLocked()
}

func (f *flowControl) roomLocked() int {
	if f.unsentHeld >= maxUnsent || f.calls > 0 && f.bytes.Used() > f.bytes.Limit/4*3 {
		return 0
	}
	// No memory is set aside for the replies of stalled calls, or they would take it all.
	replies := int(f.bytes.Allowance()/2) / (f.replySize + callBytes)
	return max(0, min(f.maxCalls, f.stalled+max(1, replies))-f.calls)
}

// awaitRoom returns how many calls may start, once any may, or why none ever will.
func (f *flowControl) awaitRoom() (int, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for f.ending == nil {
		if room := f.roomLocked(); room > 0 {
			return room, nil
		}
		f.mayStart.Wait()
	}
	return 0, f.ending
}

// start counts n calls, each of which must be answered, unless the stream is ending.
func (f *flowControl) start(n int) error {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.ending == nil {
		f.calls += n
	}
	return f.ending
}

// stall lets other calls start in place of n that have stalled.
func (f *flowControl) stall(n int) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.stalled += n
	f.mayStart.Signal()
}

// wake makes awaitRoom check again, after memory has been released.
func (f *flowControl) wake() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.mayStart.Signal()
}

// wakeSender makes nextReplies return, with an empty message if there is no reply.
func (f *flowControl) wakeSender() {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.woken = true
	f.maySend.Signal()
}

// answer queues replies for sending.
func (f *flowControl) answer(replies encodedReplies) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.aborted {
		replies.free()
		return
	}
	f.calls, f.stalled = f.calls-replies.calls, f.stalled-replies.stalled
	const averagedOver = 16 // replies
	f.replySize += (replies.size()/max(1, replies.calls) - f.replySize) * min(replies.calls, averagedOver) / averagedOver
	f.unsent, f.unsentHeld = append(f.unsent, replies), f.unsentHeld+replies.held
	f.maySend.Signal()
}

// nextReplies waits for replies, and returns several as one message: in protobuf,
// concatenating messages concatenates their lists. When the stream should end,
// it returns nil and the reason.
func (f *flowControl) nextReplies() (wire.Message, error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for len(f.unsent) == 0 {
		if f.ending != nil && f.calls == 0 || f.aborted {
			f.aborted = true
			return nil, f.ending
		}
		if f.woken {
			f.woken = false
			return wire.Message{}, nil
		}
		f.maySend.Wait()
		if f.calls > 0 { // Let runnable workers add their replies to this message.
			f.mu.Unlock()
			runtime.Gosched()
			f.mu.Lock()
		}
	}
	message, size, n := f.unsent[0].message, f.unsent[0].size(), 1
	f.unsentHeld -= f.unsent[0].held
	for ; n < len(f.unsent) && size+f.unsent[n].size() <= maxMessageSize; n++ {
		message, size = append(message, f.unsent[n].message...), size+f.unsent[n].size()
		f.unsentHeld -= f.unsent[n].held
	}
	f.unsent = slices.Delete(f.unsent, 0, n)
	f.mayStart.Signal()
	return message, nil
}

// close lets no more calls start. Those that have started are still answered.
func (f *flowControl) close(why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	f.ending = cmp.Or(f.ending, why)
	f.mayStart.Signal()
	f.maySend.Signal()
}

// abort ends the stream, and drops the replies that are queued or still to come.
func (f *flowControl) abort(why error) {
	f.mu.Lock()
	defer f.mu.Unlock()
	for _, replies := range f.unsent {
		replies.free()
	}
	f.ending, f.aborted, f.unsent = why, true, nil
	f.mayStart.Signal()
	f.maySend.Signal()
}
