package resp

import (
	"bytes"
	"reflect"
	"strings"
	"testing"
)

// arrived returns a Reader that has wire in its buffer.
func arrived(wire []byte) *Reader {
	r := NewReader(bytes.NewReader(wire))
	_, _ = r.Pushed()
	return r
}

func TestReadShortTakesOnlyWholeShortStrings(t *testing.T) {
	longest := strings.Repeat("x", ShortString)
	for name, tc := range map[string]struct {
		wire  string
		limit int
		want  bool
	}{
		"an empty string":         {"$0\r\n\r\n", 0, true},
		"the longest":             {"$256\r\n" + longest + "\r\n", 0, true},
		"one at the limit":        {"$2\r\nhi\r\n", 2, true},
		"a longer one":            {"$257\r\n" + longest + "x\r\n", 0, false},
		"one past the limit":      {"$2\r\nhi\r\n", 1, false},
		"one still on its way":    {"$2\r\nhi\r", 0, false},
		"one longer than it says": {"$1\r\nhi\r\n", 0, false},
		"a miss":                  {"$-1\r\n", 0, false},
	} {
		if got := arrived([]byte(tc.wire)).ReadShort(new(Value), &Limits{String: tc.limit}); got != tc.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}

// Whatever the bytes, ReadShort does what Read would, or nothing.
func FuzzReadShort(f *testing.F) {
	for _, wire := range []string{"$2\r\nhi\r\n:1\r\n", "$\r\n\r\n", "$02\r\n\r\n\r\n", "$18446744073709551617\r\nx\r\n", "$2"} {
		f.Add([]byte(wire))
	}
	f.Fuzz(func(t *testing.T, wire []byte) {
		quick, plain := arrived(wire), arrived(wire)
		var got Value
		if quick.ReadShort(&got, new(Limits)) {
			if want, err := plain.Read(Limits{}); err != nil || !reflect.DeepEqual(got, want) {
				t.Errorf("got %v, want %v, %v", got, want, err)
			}
		}
		if quick.in.Buffered() != plain.in.Buffered() {
			t.Errorf("%d bytes are left, want %d", quick.in.Buffered(), plain.in.Buffered())
		}
	})
}
