package admission

import (
	"errors"
	"fmt"
	"io"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// A TooLargeError reports a request that would be refused on an idle server too.
type TooLargeError struct{ message string }

func (e *TooLargeError) Error() string { return e.message }

// TooMuchMemory returns the error of a call that needs more than capacity bytes.
func TooMuchMemory(needed, capacity int64) error {
	return &TooLargeError{fmt.Sprintf(
		"the call needs %d bytes of memory, and the limit for one is %d (a share of --max-inflight-bytes)", needed, capacity)}
}

// A SizeLimit is the largest message that may be received, and where that is set.
type SizeLimit struct {
	Bytes  int
	Source string
}

func (l SizeLimit) check(size int, qualifier string) error {
	if size <= l.Bytes {
		return nil
	}
	return &TooLargeError{fmt.Sprintf("request: %s%d bytes, and the limit is %d (%s)", qualifier, size, l.Bytes, l.Source)}
}

const (
	// smallMessage is the size up to which a message is always read: the RPC's
	// overhead has allowed for it. Health checks succeed on a full server that way.
	smallMessage = 1 << 10
	// inflaterBytes is the state of a gzip decompressor.
	inflaterBytes = 64 << 10
)

// ReceiveOnly returns the only message of an RPC. If there is no room for it,
// the error is ErrTooManyBytes. The message stays charged as by Keep.
func (r *RPC) ReceiveOnly(limit SizeLimit) ([]byte, error) {
	r.uploadChecks.Store(1)
	defer r.uploadChecks.Store(0)
	header, err := r.stream.ReadHeader()
	if errors.Is(err, io.EOF) {
		return nil, wire.ErrFraming
	} else if err != nil {
		return nil, err
	}
	message, err := r.readMessage(header, limit, r.acquire)
	if err != nil {
		return nil, err
	}
	r.Keep(int64(len(message)))
	if _, err = r.stream.ReadHeader(); err == nil {
		return nil, wire.ErrFraming
	} else if !errors.Is(err, io.EOF) {
		return nil, err
	}
	return message, nil
}

// Receive returns the next message of a stream and when it began to arrive, or
// io.EOF. It waits for room, up to the stall timeout. The caller must release
// len(message) of r.Bytes.
func (r *RPC) Receive(limit SizeLimit) (message []byte, arrived time.Time, err error) {
	header, err := r.stream.ReadHeader()
	if err != nil {
		return nil, arrived, err
	}
	arrived = time.Now()
	r.idleChecks.Store(0)
	defer r.uploadChecks.Store(0)
	if header.Gzipped && header.Size <= limit.Bytes {
		counted, err := r.awaitTurnToInflate(int64(header.Size))
		if err != nil {
			return nil, arrived, err
		}
		defer r.conn.controller.compressed.Release(counted)
	}
	message, err = r.readMessage(header, limit, r.acquireInTurn)
	return message, arrived, err
}

// awaitTurnToInflate waits until a gzip message of that size may be read, and
// returns what it has taken of Controller.compressed. A stream holds the message
// while it waits for room to inflate it. If such messages could fill the memory,
// all those streams would wait for each other.
func (r *RPC) awaitTurnToInflate(size int64) (counted int64, err error) {
	// Smaller messages need no turn, since WhilePaused lets only so many streams wait.
	const negligibleShare = 1 << 12
	pool := &r.conn.controller.compressed
	if size <= pool.Limit/negligibleShare {
		return 0, nil
	}
	counted = min(size, pool.Limit)
	return counted, r.inTurn(func() error {
		if !pool.TryAcquire(counted) {
			return ErrTooManyBytes
		}
		return nil
	})
}

// Discard drops what the client sends from now on, which gRPC would buffer.
func (r *RPC) Discard() { r.stream.Discard() }

// WhilePaused calls wait, during which the stream is not read. It charges for
// what gRPC may buffer meanwhile, or fails without calling wait.
func (r *RPC) WhilePaused(wait func()) error {
	if !r.pools.overhead.TryAcquire(StreamWindow) {
		return ErrTooManyStreams
	}
	defer r.pools.overhead.Release(StreamWindow)
	wait()
	return nil
}

// An acquirer charges n bytes for a message for which held are charged already.
type acquirer func(n, held int64) error

func (r *RPC) acquire(n, held int64) error {
	switch {
	case n <= smallMessage:
		r.Bytes.Force(n)
	case n+held > r.Bytes.Capacity():
		return TooMuchMemory(n+held, r.Bytes.Capacity())
	case !r.Bytes.TryAcquire(n):
		return ErrTooManyBytes
	}
	return nil
}

var roomPolls = backoff.Policy{First: time.Millisecond, Max: 50 * time.Millisecond}

func (r *RPC) acquireInTurn(n, held int64) error {
	return r.inTurn(func() error { return r.acquire(n, held) })
}

// inTurn calls try until it finds room, for up to the stall timeout. The stream is
// paused meanwhile.
func (r *RPC) inTurn(try func() error) error {
	err := try()
	if !errors.Is(err, ErrTooManyBytes) {
		return err
	}
	r.uploadChecks.Store(0) // The client is not the one that makes no progress.
	deadline := time.Now().Add(r.conn.controller.config.StallTimeout)
	if paused := r.WhilePaused(func() { err = r.retryUntil(deadline, try) }); paused != nil {
		return paused
	}
	return err
}

// AwaitRoom charges n bytes to r.Bytes as soon as there is room. It fails with
// ErrTooManyBytes if there is none by the deadline.
func (r *RPC) AwaitRoom(n int64, deadline time.Time) error {
	return r.retryUntil(deadline, func() error { return r.acquire(n, 0) })
}

// retryUntil calls try again while it fails with ErrTooManyBytes.
func (r *RPC) retryUntil(deadline time.Time, try func() error) error {
	for attempt := 1; ; attempt++ {
		err, left := try(), time.Until(deadline)
		if !errors.Is(err, ErrTooManyBytes) || left <= 0 {
			return err
		}
		select {
		case <-time.After(min(roomPolls.Delay(attempt), left)):
		case <-r.Done():
			return r.Err()
		}
	}
}

// readMessage reads the message that follows header, and charges for its length.
func (r *RPC) readMessage(header wire.Header, limit SizeLimit, acquire acquirer) ([]byte, error) {
	if err := limit.check(header.Size, ""); err != nil {
		return nil, err
	}
	size := int64(header.Size)
	if err := acquire(size, 0); err != nil {
		return nil, err
	}
	data := make([]byte, size)
	// In parts, so that progress shows and gRPC never buffers a second copy.
	for rest := data; len(rest) > 0; {
		r.uploadChecks.Store(1)
		n := min(len(rest), StreamWindow)
		if err := r.stream.ReadFull(rest[:n]); err != nil {
			r.Bytes.Release(size)
			return nil, err
		}
		rest = rest[n:]
	}
	if !header.Gzipped {
		return data, nil
	}
	defer r.Bytes.Release(size)
	return r.inflate(data, limit, acquire)
}

// inflate charges for the size that data states. If that turns out to be wrong,
// it starts again with the true size.
func (r *RPC) inflate(data []byte, limit SizeLimit, acquire acquirer) ([]byte, error) {
	size := wire.InflatedSize(data)
	if size > limit.Bytes {
		size = 0 // Too large or corrupt: counting tells which.
	}
	for {
		charged := int64(size) + inflaterBytes
		if err := acquire(charged, int64(len(data))); err != nil {
			return nil, err
		}
		message := make([]byte, size)
		actual, err := wire.Inflate(message, data, limit.Bytes)
		if err == nil && actual == size {
			r.Bytes.Release(inflaterBytes)
			return message, nil
		}
		r.Bytes.Release(charged)
		if err == nil {
			err = limit.check(actual, "when inflated, at least ")
		}
		if err != nil {
			return nil, err
		}
		size = actual
	}
}

// checkUpload ends the RPC if its client has stopped in the middle of a message.
func (r *RPC) checkUpload() {
	checks := r.uploadChecks.Load()
	if checks == 0 || !r.uploadChecks.CompareAndSwap(checks, checks+1) || checks != stallChecks+1 {
		return
	}
	r.conn.logStall("ended an RPC whose client stopped in the middle of a request")
	r.stream.End(status.Newf(codes.DeadlineExceeded,
		"the client sent no more of its request for %v", r.conn.controller.config.StallTimeout))
}
