package admission

import (
	"github.com/slotgate/slotgate/internal/service/wire"
)

// A Response is a message with vtprotobuf's methods.
type Response interface {
	SizeVT() int
	MarshalToSizedBufferVT([]byte) (int, error)
}

// largeResponse is the size from which only a few responses are encoded at a time.
const largeResponse = 1 << 20

// Respond encodes the response of a unary RPC, in place of all that was kept
// unless that has another user.
func (r *RPC) Respond(response Response) (wire.Message, error) {
	message, _, err := r.Encode(response, r.takeKept())
	return message, err
}

// Encode encodes a response, and returns it with the memory that it holds. That
// stays charged until gRPC has written it, or until the message is freed.
//
// replaced is the bytes of r.Bytes that paid for the response's parts, and that
// Encode releases. That charge pays for the encoded response instead, so a response
// is never refused: it may be that of a write that has run.
func (r *RPC) Encode(response Response, replaced int64) (_ wire.Message, held int, _ error) {
	size := response.SizeVT()
	if size >= largeResponse {
		r.conn.controller.encoders <- struct{}{}
		defer func() { <-r.conn.controller.encoders }()
	}
	held = wire.PooledCapacity(size)
	if more := int64(held) - replaced; more <= 0 {
		defer r.Bytes.Release(-more)
	} else if !r.Bytes.TryAcquire(more) {
		held = max(size, wire.MinBuffer)
		r.Bytes.Force(int64(held) - replaced)
	}
	buffer := wire.NewBuffer(size, held)
	if _, err := response.MarshalToSizedBufferVT(buffer.Data); err != nil {
		r.Bytes.Release(int64(held))
		return nil, 0, err
	}

	r.mu.Lock()
	defer r.mu.Unlock()
	if r.dropped {
		r.Bytes.Release(int64(held))
	} else {
		r.unsent += int64(held)
	}
	return buffer.Message((*replyObserver)(r)), held, nil
}

// replyObserver is an RPC as a wire.Observer.
type replyObserver RPC

func (o *replyObserver) Freed(capacity int) {
	r := (*RPC)(o)
	r.mu.Lock()
	defer r.mu.Unlock()
	r.unsentChecks = 0
	if !r.dropped {
		r.releaseUnsent(int64(capacity))
	}
}

// releaseUnsent releases n bytes of replies. With the last reply of a closed
// RPC, it releases the RPC itself. r.mu must be held.
func (r *RPC) releaseUnsent(n int64) {
	r.Bytes.Release(n)
	r.unsent -= n
	if r.unsent > 0 {
		return
	}
	if r.allSent != nil {
		close(r.allSent)
		r.allSent = nil
	}
	if r.closed && !r.released {
		r.released = true
		r.releaseSize()
		r.conn.remove(r)
	}
}

// Flush waits until gRPC has written or dropped all the encoded responses.
func (r *RPC) Flush() {
	r.mu.Lock()
	if r.unsent == 0 {
		r.mu.Unlock()
		return
	}
	if r.allSent == nil {
		r.allSent = make(chan struct{})
	}
	allSent := r.allSent
	r.mu.Unlock()
	select {
	case <-allSent:
	case <-r.Done():
	}
}

// checkReplies resets the RPC if its client has stopped reading.
func (r *RPC) checkReplies() {
	r.mu.Lock()
	if r.unsent > 0 {
		r.unsentChecks++
	}
	stalled := r.unsent > 0 && r.unsentChecks > stallChecks
	r.mu.Unlock()
	if !stalled {
		return
	}
	r.conn.logStall("reset an RPC whose client stopped reading")
	if err := r.stream.Reset(); err != nil {
		_ = r.conn.Close() // The only other way to make gRPC drop the replies.
	}
	r.dropReplies()
}

// dropReplies releases the replies of an RPC whose client will receive no more.
func (r *RPC) dropReplies() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.dropped = true
	r.releaseUnsent(r.unsent)
}
