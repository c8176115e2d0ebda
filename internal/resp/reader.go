package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"unsafe"

	"github.com/slotgate/slotgate/internal/budget"
)

const (
	bufferSize = 32 << 10
	slabSize   = 32 << 10
	// shortLine is the length up to which a top-level status or error is not charged,
	// because a redirect must be read whatever the limits.
	shortLine = 1 << 10
	elemSize  = int64(unsafe.Sizeof(Value{}))
	// defaultDepth keeps recursion bounded where no limit was set.
	defaultDepth = 64
)

// Limits bound what one reply may cost. The zero value bounds only the depth.
type Limits struct {
	String  int             // the longest string
	Depth   int             // the most levels of lists
	Account *budget.Account // charged before anything is allocated
}

// A DroppedError reports a reply that passed its Limits. The reply was read to
// its end without being kept, so the Reader is ready for the next one.
type DroppedError struct{ Cause error }

func (e *DroppedError) Error() string { return "reply dropped: " + e.Cause.Error() }
func (e *DroppedError) Unwrap() error { return e.Cause }

// A Reader reads replies. Any error but a DroppedError is final.
type Reader struct {
	// HelloIsMarker says that a reply to HELLO follows the replies that are being read.
	// Meeting it inside one of them is then an error.
	HelloIsMarker bool

	in       *bufio.Reader
	slab     []byte
	expected int
}

// NewReader returns a Reader that buffers r.
func NewReader(r io.Reader) *Reader {
	return &Reader{in: bufio.NewReaderSize(r, bufferSize)}
}

// Expect says that the next n replies will be kept for about as long as each
// other, so that their strings may share one allocation.
func (r *Reader) Expect(n int) { r.slab, r.expected = nil, n }

// Pushed waits for the next value and reports whether it is a Push.
func (r *Reader) Pushed() (bool, error) {
	next, err := r.in.Peek(1)
	return err == nil && next[0] == '>', err
}

// Read reads one reply.
func (r *Reader) Read(limits Limits) (Value, error) { return r.readReply(limits, false) }

// ReadListStart is like Read, except for a list. Of that it reads only the header, and
// returns a List whose Int is its length. The elements must then be read as if each
// were a reply.
func (r *Reader) ReadListStart(limits Limits) (Value, error) { return r.readReply(limits, true) }

func (r *Reader) readReply(limits Limits, onlyListStart bool) (Value, error) {
	if limits.Depth == 0 {
		limits.Depth = defaultDepth
	}
	var v Value
	h, err := r.header()
	switch {
	case err != nil:
	case h.kind == List && onlyListStart:
		v.Kind, v.Int = List, h.n
	default:
		err = r.readAfter(h, &v, &limits, 0)
	}
	r.expected--
	if err != nil {
		return Value{}, err
	}
	return v, nil
}

func (r *Reader) read(v *Value, limits *Limits, depth int) error {
	if err := r.checkElement(); err != nil {
		return err
	}
	h, err := r.header()
	if err != nil {
		return err
	}
	return r.readAfter(h, v, limits, depth)
}

// readAfter reads the rest of the value that starts with h.
func (r *Reader) readAfter(h header, v *Value, limits *Limits, depth int) (err error) {
	v.Kind = h.kind
	switch h.shape {
	case scalar:
		v.Int = h.n
	case line:
		v.Bytes, err = r.readLine(h, limits, depth)
	case blob:
		v.Bytes, err = r.readBlob(h, limits)
	case aggregate:
		v.Elems, err = r.readElems(h.n, limits, depth)
	}
	return err
}

var okText, queuedText = []byte("OK"), []byte("QUEUED")

func (r *Reader) readLine(h header, limits *Limits, depth int) ([]byte, error) {
	if depth == 0 && !h.unfinished && len(h.text) <= shortLine {
		switch string(h.text) {
		case "OK":
			return okText, nil
		case "QUEUED":
			return queuedText, nil
		}
		return bytes.Clone(h.text), nil
	}
	var text []byte
	for part, more := h.text, h.unfinished; ; {
		if cause := limits.admit(int64(len(text)+len(part)), int64(len(part))); cause != nil {
			return nil, dropped(cause, r.skipLine(more))
		}
		text = append(text, part...)
		if !more {
			return text, nil
		}
		var err error
		if part, more, err = r.line(); err != nil {
			return nil, err
		}
	}
}

func (r *Reader) readBlob(h header, limits *Limits) ([]byte, error) {
	if cause := limits.admit(h.n, h.n); cause != nil {
		return nil, dropped(cause, r.skipBlob(h.n))
	}
	data := r.allocate(int(h.n))
	if _, err := io.ReadFull(r.in, data); err != nil {
		return nil, err
	}
	if h.verbatim {
		data = data[min(len(data), len("txt:")):]
	}
	return data, r.skipBlob(0)
}

func (r *Reader) readElems(n int64, limits *Limits, depth int) ([]Value, error) {
	if depth >= limits.Depth {
		return nil, dropped(errors.New("it is nested too deep"), r.skip(n))
	}
	if cause := limits.Account.TryAcquire(n * elemSize); cause != nil {
		return nil, dropped(cause, r.skip(n))
	}
	// Grown as elements arrive: the announced count is not trusted.
	elems := make([]Value, 0, min(n, 1024))
	for i := range n {
		elems = slices.Grow(elems, 1)[:i+1]
		if err := r.read(&elems[i], limits, depth+1); err != nil {
			if drop, ok := errors.AsType[*DroppedError](err); ok {
				return nil, dropped(drop.Cause, r.skip(n-i-1))
			}
			return nil, err
		}
	}
	return elems, nil
}

// allocate returns n bytes, from a slab sized for the replies still expected.
func (r *Reader) allocate(n int) []byte {
	if n > len(r.slab) || n == 0 {
		if r.expected <= 1 || n > slabSize/4 || n == 0 {
			return make([]byte, n)
		}
		r.slab = make([]byte, min(n*r.expected, slabSize))
	}
	data := r.slab[:n:n]
	r.slab = r.slab[n:]
	return data
}

// admit checks that a string may reach length, and charges more bytes for it.
func (l *Limits) admit(length, more int64) error {
	if l.String > 0 && length > int64(l.String) {
		return fmt.Errorf("it holds a value of more than the %d bytes allowed", l.String)
	}
	return l.Account.TryAcquire(more)
}

// dropped reports a reply that was skipped for cause, unless skipping failed.
func dropped(cause, skipErr error) error {
	if skipErr != nil {
		return skipErr
	}
	return &DroppedError{Cause: cause}
}
