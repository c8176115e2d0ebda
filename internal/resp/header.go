package resp

import (
	"bufio"
	"errors"
	"fmt"
	"math"
	"strconv"
)

// ErrProtocol reports bytes that are not RESP.
var ErrProtocol = errors.New("not the Redis protocol")

// A shape says what follows a header.
type shape uint8

const (
	scalar    shape = iota // nothing: n is the value
	line                   // the rest of the line, if it is unfinished
	blob                   // n bytes and a line end
	aggregate              // n values
)

// A header is the first line of a value.
type header struct {
	kind       Kind
	shape      shape
	verbatim   bool // the blob starts with its format
	attribute  bool // the aggregate describes the next value
	unfinished bool // the line is longer than the buffer
	n          int64
	text       []byte // valid until the next read
}

// header reads the next value's header, passing over any attributes.
func (r *Reader) header() (header, error) {
	for {
		h, err := r.rawHeader()
		if err != nil || !h.attribute {
			return h, err
		}
		if err := r.skip(h.n); err != nil {
			return h, err
		}
	}
}

func (r *Reader) rawHeader() (h header, err error) {
	text, unfinished, err := r.line()
	if err != nil {
		return h, err
	}
	if len(text) == 0 {
		return h, malformed(text)
	}
	mark, rest, ok := text[0], text[1:], true
	switch mark {
	case '$':
		ok = h.sized(String, blob, rest)
	case '=':
		ok, h.verbatim = h.sized(String, blob, rest), true
	case '!':
		ok = h.sized(Error, blob, rest)
	case '*', '~':
		ok = h.sized(List, aggregate, rest)
	case '>':
		ok = h.sized(Push, aggregate, rest)
	case '%', '|':
		ok, h.attribute = h.sized(Map, aggregate, rest), mark == '|'
		h.n *= 2
	case '+':
		h.kind, h.shape = Status, line
	case '-':
		h.kind, h.shape = Error, line
	case '(':
		h.kind, h.shape = String, line
	case ',':
		_, err := parseDouble(rest)
		h.kind, h.shape, ok = Double, line, err == nil && !unfinished
	case ':':
		n, err := strconv.ParseInt(string(rest), 10, 64)
		h.kind, h.n, ok = Integer, n, err == nil
	case '#':
		h.kind, ok = Boolean, string(rest) == "t" || string(rest) == "f"
		if string(rest) == "t" {
			h.n = 1
		}
	case '_':
		ok = len(rest) == 0
	default:
		ok = false
	}
	if !ok || unfinished && h.shape != line {
		return header{}, malformed(text)
	}
	h.text, h.unfinished = rest, unfinished
	return h, nil
}

// line returns the next line without its end, or as much of it as the buffer
// holds. Unlike bufio's ReadLine, it never returns a truncated line as if it were complete.
func (r *Reader) line() (text []byte, unfinished bool, err error) {
	text, err = r.in.ReadSlice('\n')
	switch last := len(text) - 1; {
	case err == nil && last > 0 && text[last-1] == '\r':
		return text[:last-1], false, nil
	case err == nil:
		return nil, false, fmt.Errorf("%w: a line ends without CR", ErrProtocol)
	case !errors.Is(err, bufio.ErrBufferFull):
		return nil, false, err
	case text[last] == '\r':
		return text[:last], true, r.in.UnreadByte()
	}
	return text, true, nil
}

// sized fills in a header that gives a length. RESP2 spells null as -1.
func (h *header) sized(kind Kind, shape shape, digits []byte) bool {
	if string(digits) == "-1" {
		return true
	}
	h.kind, h.shape = kind, shape
	for _, digit := range digits {
		h.n = h.n*10 + int64(digit-'0')
		if digit < '0' || digit > '9' || h.n > math.MaxInt32 {
			return false
		}
	}
	return len(digits) > 0
}

// skip discards n values. It counts instead of recursing, so any depth is safe.
func (r *Reader) skip(n int64) error {
	for ; n > 0; n-- {
		if err := r.checkElement(); err != nil {
			return err
		}
		h, err := r.rawHeader()
		switch {
		case err != nil:
		case h.attribute:
			n += h.n + 1
		case h.shape == aggregate:
			n += h.n
		default:
			err = r.skipScalar(h)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// skipScalar discards the rest of a value that has no elements.
func (r *Reader) skipScalar(h header) error {
	if h.shape == blob {
		return r.skipBlob(h.n)
	}
	return r.skipLine(h.unfinished)
}

func (r *Reader) skipLine(unfinished bool) (err error) {
	for unfinished && err == nil {
		_, unfinished, err = r.line()
	}
	return err
}

// skipBlob discards n bytes and the line end that must follow them.
func (r *Reader) skipBlob(n int64) error {
	if _, err := r.in.Discard(int(n)); err != nil {
		return err
	}
	end, err := r.in.Peek(len(LineEnd))
	if err != nil {
		return err
	}
	if string(end) != LineEnd {
		return fmt.Errorf("%w: a string is longer than announced", ErrProtocol)
	}
	_, err = r.in.Discard(len(LineEnd))
	return err
}

// malformed quotes only the first byte: the rest could be someone's value.
func malformed(text []byte) error {
	return fmt.Errorf("%w: a bad line starts with %q", ErrProtocol, text[:min(len(text), 1)])
}
