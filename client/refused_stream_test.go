package client_test

import (
	"bytes"
	"context"
	"io"
	"net"
	"testing"

	"golang.org/x/net/http2"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

// A server refuses the streams that reach it after it has begun to close the connection.
func TestWriteOnARefusedStreamIsSentAgain(t *testing.T) {
	server := scripted.Start(t, scripted.Options{})
	dial := func(_ context.Context, address string) (net.Conn, error) {
		const firstMultiplex = 1
		return dialRefusing(address, firstMultiplex)
	}
	c := connect(t, "passthrough:///"+server.Addr, client.WithDialOptions(grpc.WithContextDialer(dial)))
	wantError(t, set(patient(t), c), codes.OK, noReason)
	equal(t, results(len(server.Calls())), 1)
}

// dialRefusing returns a connection on which one HTTP/2 stream is refused when it
// first has data. The server does not get that data.
func dialRefusing(address string, streamID uint32) (net.Conn, error) {
	server, err := net.Dial("tcp", address)
	if err != nil {
		return nil, err
	}
	conn, proxy := net.Pipe()
	// forward writes each frame at once, so that the refusal cannot land inside another.
	forward := func(to, from net.Conn) {
		defer to.Close()
		for {
			var frame bytes.Buffer
			header, err := http2.ReadFrameHeader(io.TeeReader(from, &frame))
			if err == nil {
				_, err = io.CopyN(&frame, from, int64(header.Length))
			}
			if err == nil && header.Type == http2.FrameData && header.StreamID == streamID {
				err = http2.NewFramer(from, nil).WriteRSTStream(streamID, http2.ErrCodeRefusedStream)
			} else if err == nil {
				_, err = frame.WriteTo(to)
			}
			if err != nil {
				return
			}
		}
	}
	go forward(proxy, server)
	go func() {
		_, _ = io.CopyN(server, proxy, int64(len(http2.ClientPreface))) // forward fails too if this does
		forward(server, proxy)
	}()
	return conn, nil
}
