package resp

import (
	"bufio"
	"bytes"
	"errors"
	"fmt"
	"strconv"
)

// A reply to HELLO has its fields proto and id among the first helloFields, and
// before them only integers and strings of up to helloText bytes.
const (
	helloFields = 8
	helloText   = 64
)

// NextIsHello reports whether the next value is a reply to HELLO: a map with the
// integers proto and id. It reads nothing, and no limit applies to it.
func (r *Reader) NextIsHello() (bool, error) {
	if next, err := r.in.Peek(1); err != nil || next[0] != '%' {
		return false, err
	}
	p := peeker{in: r.in}
	pairs, _ := strconv.Atoi(string(bytes.TrimPrefix(p.line(), []byte("%"))))
	var hasProto, hasID bool
	for i := 0; i < min(pairs, helloFields) && !p.stopped && (!hasProto || !hasID); i++ {
		_, name := p.scalar()
		isProto, isID := string(name) == "proto", string(name) == "id"
		if mark, _ := p.scalar(); mark == ':' {
			hasProto, hasID = hasProto || isProto, hasID || isID
		}
	}
	return hasProto && hasID, p.err
}

// Skip discards the next value.
func (r *Reader) Skip() error {
	h, err := r.header()
	switch {
	case err != nil:
		return err
	case h.shape == aggregate:
		return r.skip(h.n)
	}
	return r.skipScalar(h)
}

var errShortList = fmt.Errorf("%w: a reply has fewer elements than it announced", ErrProtocol)

// checkElement is called before each element of a list or a map.
func (r *Reader) checkElement() error {
	if !r.HelloIsMarker {
		return nil
	}
	isHello, err := r.NextIsHello()
	if isHello {
		return errShortList
	}
	return err
}

// A peeker looks at the values ahead of a reader. It waits only for the bytes that
// it is asked for, so it must not be asked past the end of a reply.
type peeker struct {
	in      *bufio.Reader
	at      int
	stopped bool // it has met something that it does not look at
	err     error
}

// peek returns all that is buffered from p.at on, which is at least n bytes.
func (p *peeker) peek(n int) []byte {
	if _, err := p.in.Peek(p.at + n); err != nil {
		p.stopped = true
		if !errors.Is(err, bufio.ErrBufferFull) {
			p.err = err
		}
		return nil
	}
	buffered, _ := p.in.Peek(p.in.Buffered())
	return buffered[p.at:]
}

func (p *peeker) line() []byte {
	for n := 1; !p.stopped; {
		ahead := p.peek(n)
		if text, _, found := bytes.Cut(ahead, []byte(LineEnd)); found {
			p.at += len(text) + len(LineEnd)
			return text
		}
		n = len(ahead) + 1
	}
	return nil
}

// scalar returns the first byte and the text of an integer or a short string. The
// text is valid until the next call.
func (p *peeker) scalar() (mark byte, text []byte) {
	line := p.line()
	switch {
	case len(line) == 0:
	case line[0] == ':' || line[0] == '+':
		return line[0], line[1:]
	case line[0] == '$':
		if n, _ := strconv.Atoi(string(line[1:])); n >= 0 && n <= helloText {
			ahead := p.peek(n + len(LineEnd))
			p.at += n + len(LineEnd)
			return '$', ahead[:min(n, len(ahead))]
		}
	}
	p.stopped = true
	return 0, nil
}
