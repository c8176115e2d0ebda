package e2e

import (
	"net"
	"testing"
	"time"

	"golang.org/x/net/http2"
)

// gRPC's own policy would end this connection at the third ping, since it has no
// stream. The pings must be over 5 s apart, which is the server's limit.
func TestPingsOnAnIdleConnectionAreAccepted(t *testing.T) {
	if testing.Short() {
		t.Skip("waits 15 s between pings")
	}
	t.Parallel()
	_, s := standalone(t)
	conn, err := net.Dial("tcp", s.Addr)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close()
	framer := http2.NewFramer(conn, conn)
	_, err = conn.Write([]byte(http2.ClientPreface))
	equal(t, "the preface", []error{err, framer.WriteSettings()}, []error{nil, nil})

	// The last ping only shows that no GOAWAY followed the one before.
	for _, gap := range []time.Duration{0, 5100 * time.Millisecond, 5100 * time.Millisecond, 5100 * time.Millisecond, 0} {
		time.Sleep(gap)
		equal(t, "pinging", framer.WritePing(false, [8]byte{}), nil)
		for acked := false; !acked; {
			frame, err := framer.ReadFrame()
			if _, away := frame.(*http2.GoAwayFrame); away || err != nil {
				t.Fatalf("got %v, %v", frame, err)
			}
			_, acked = frame.(*http2.PingFrame)
		}
	}
}
