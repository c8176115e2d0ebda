package resp

import (
	"errors"
	"strings"
	"testing"
	"testing/iotest"
)

const hello = "%5\r\n$6\r\nserver\r\n$5\r\nredis\r\n$5\r\nproto\r\n:3\r\n$2\r\nid\r\n:7\r\n+role\r\n+master\r\n+modules\r\n*0\r\n"

func TestNextIsHello(t *testing.T) {
	for wire, want := range map[string]bool{
		hello: true,
		"%2\r\n+proto\r\n$1\r\n3\r\n+id\r\n$1\r\n7\r\n":               false, // A hash holds only strings.
		"%1\r\n+k\r\n$24\r\n\r\n+proto\r\n:3\r\n+id\r\n:7\r\n_\r\n":   false,
		"%2\r\n+length\r\n:3\r\n+id\r\n:7\r\n":                        false,
		"%1\r\n+k\r\n+" + strings.Repeat("x", 2*bufferSize) + LineEnd: false,
		"*1\r\n" + hello: false,
		"%0\r\n":         false,
	} {
		// Asking for a byte past the value would be an error.
		r := NewReader(iotest.OneByteReader(strings.NewReader(wire)))
		if got, err := r.NextIsHello(); got != want || err != nil {
			t.Errorf("%.60q: got %t, %v", wire, got, err)
		}
		if err := r.Skip(); err != nil || r.in.Buffered() > 0 {
			t.Errorf("%.60q was not left whole: %v", wire, err)
		}
	}
}

func TestAMarkerInsideAReplyIsAnError(t *testing.T) {
	for name, limits := range map[string]Limits{"kept": {}, "dropped": {String: 1}} {
		r := NewReader(strings.NewReader("*2\r\n$2\r\nab\r\n" + hello))
		r.HelloIsMarker = true
		if _, err := r.Read(limits); !errors.Is(err, ErrProtocol) {
			t.Errorf("%s: got %v", name, err)
		}
	}
}
