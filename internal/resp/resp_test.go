package resp

import (
	"bytes"
	"errors"
	"io"
	"math"
	"reflect"
	"runtime"
	"strconv"
	"strings"
	"testing"
	"testing/iotest"

	"github.com/slotgate/slotgate/internal/budget"
)

func text(kind Kind, s string) Value { return Value{Kind: kind, Bytes: []byte(s)} }

var long = strings.Repeat("x", bufferSize-2) // With its mark, its CR is the buffer's last byte.

var replies = map[string]Value{
	"+OK\r\n":                       text(Status, "OK"),
	"+" + long + "\r\n":             text(Status, long),
	"-MOVED 1 a:1\r\n":              text(Error, "MOVED 1 a:1"),
	"!3\r\nE\r\n\r\n":               text(Error, "E\r\n"),
	":-9223372036854775808\r\n":     {Kind: Integer, Int: math.MinInt64},
	"$0\r\n\r\n":                    text(String, ""),
	"$4\r\n\x00\r\n\xff\r\n":        text(String, "\x00\r\n\xff"),
	"=6\r\ntxt:hi\r\n":              text(String, "hi"),
	"(123456789012345678901\r\n":    text(String, "123456789012345678901"),
	",-nan\r\n":                     text(Double, "-nan"),
	"#t\r\n":                        {Kind: Boolean, Int: 1},
	"$-1\r\n":                       {},
	"*-1\r\n":                       {},
	"_\r\n":                         {},
	"~1\r\n_\r\n":                   {Kind: List, Elems: []Value{{}}},
	"%1\r\n+k\r\n*0\r\n":            {Kind: Map, Elems: []Value{text(Status, "k"), {Kind: List, Elems: []Value{}}}},
	"|1\r\n+a\r\n*1\r\n_\r\n#f\r\n": {Kind: Boolean},
}

func TestReadsEveryKindInAnyPieces(t *testing.T) {
	for wire, want := range replies {
		for _, in := range []io.Reader{strings.NewReader(wire), iotest.OneByteReader(strings.NewReader(wire))} {
			if got, err := NewReader(in).Read(Limits{}); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("%.40q: got %.40v, %v", wire, got, err)
			}
		}
	}
}

func TestACutReplyIsNeverAShorterOne(t *testing.T) {
	for wire := range replies {
		for n := max(0, len(wire)-40); n < len(wire); n++ {
			if got, err := NewReader(strings.NewReader(wire[:n])).Read(Limits{}); err == nil {
				t.Errorf("%.40q cut to %d bytes: got %v", wire, n, got)
			}
		}
	}
}

func TestMalformedRepliesEndTheStream(t *testing.T) {
	for _, wire := range []string{"HTTP/1.1 400\r\n", "\r\n", "+OK\n", ":1x\r\n", "$\r\n", "$-2\r\n", "$1\r\nab\r\n", "*99999999999\r\n", "#x\r\n", ",one\r\n"} {
		if _, err := NewReader(strings.NewReader(wire)).Read(Limits{}); !errors.Is(err, ErrProtocol) {
			t.Errorf("%q: got %v", wire, err)
		}
	}
}

func TestAReplyPastALimitIsDroppedWithoutBeingHeld(t *testing.T) {
	big := strings.Repeat("x", 8<<20)
	for name, wire := range map[string]string{
		"a long string":           "$8388608\r\n" + big + "\r\n",
		"a long status":           "+" + big + "\r\n",
		"a long string in a list": "*3\r\n:1\r\n*2\r\n$8388608\r\n" + big + "\r\n:2\r\n%1\r\n+a\r\n+b\r\n",
		"many elements":           "*100000\r\n" + strings.Repeat(":1\r\n", 100000),
		"deep nesting":            strings.Repeat("*1\r\n", 8000) + "-ERR deep\r\n",
	} {
		r := NewReader(strings.NewReader(wire + ":7\r\n"))
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		_, err := r.Read(Limits{String: 1000, Depth: 33, Account: &budget.Account{Limit: 1 << 20}})
		runtime.ReadMemStats(&after)
		if _, ok := errors.AsType[*DroppedError](err); !ok {
			t.Errorf("%s: got %v", name, err)
		}
		if allocated := after.TotalAlloc - before.TotalAlloc; allocated > 1<<20 {
			t.Errorf("%s: allocated %d bytes", name, allocated)
		}
		if next, err := r.Read(Limits{}); err != nil || next.Int != 7 {
			t.Errorf("%s: the next reply is %v, %v", name, next, err)
		}
	}
}

func TestAHeadKnowsTheSizeOfWhatItWrites(t *testing.T) {
	head := NewHead("EVALSHA", "digest")
	for _, n := range []int{0, 7, 8, 9, 10, 98, 99, 100, 1000} {
		args := make([][]byte, n)
		wire := head.Append(nil, n)
		for i := range args {
			args[i] = make([]byte, i)
			wire = AppendArg(wire, args[i])
		}
		got, err := NewReader(bytes.NewReader(wire)).Read(Limits{})
		if err != nil || len(got.Elems) != n+2 || head.Size(args) != len(wire) {
			t.Errorf("%d args: read %d words, %v; size %d of %d", n, len(got.Elems), err, head.Size(args), len(wire))
		}
	}
}

// Whatever the bytes, reading and dropping must agree on where a reply ends.
func FuzzReader(f *testing.F) {
	for wire := range replies {
		if len(wire) < 100 {
			f.Add([]byte(wire))
		}
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		ends := map[string]bool{}
		for _, limits := range []Limits{{Account: &budget.Account{Limit: 1 << 20}}, {String: 1, Depth: 1, Account: &budget.Account{Limit: 200}}} {
			in := bytes.NewReader(wire)
			r := NewReader(in)
			if _, err := r.Read(limits); err != nil && !errors.As(err, new(*DroppedError)) {
				ends["broken"] = true
			} else {
				ends[strconv.Itoa(in.Len()+r.in.Buffered())] = true
			}
		}
		if len(ends) != 1 {
			t.Errorf("bytes left: %v", ends)
		}
	})
}
