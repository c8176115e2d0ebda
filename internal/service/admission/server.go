package admission

import (
	"context"
	"math"
	"net"

	"google.golang.org/grpc"
	"google.golang.org/grpc/tap"

	"github.com/slotgate/slotgate/internal/service/wire"
)

// maxHeaderList is the most that the headers of an RPC may hold. gRPC's default
// is 16 MiB, which it allocates before anything can refuse the RPC.
const maxHeaderList = 64 << 10

// ServerOptions returns the options that the gRPC server must have. It must also
// serve a Listener, and call Open for each RPC.
func (c *Controller) ServerOptions() []grpc.ServerOption {
	return []grpc.ServerOption{
		grpc.ForceServerCodecV2(wire.Codec{}),
		grpc.StaticStreamWindowSize(StreamWindow),
		grpc.MaxHeaderListSize(maxHeaderList),
		grpc.InTapHandle(measureHeaders),
		grpc.ConnectionTimeout(handshakeTimeout),
		// Open refuses RPCs well before this. It bounds those that are being refused.
		grpc.MaxConcurrentStreams(uint32(min(c.server.overhead.Limit/unaryBytes, math.MaxInt32))),
	}
}

type headerBytesKey struct{}

// measureHeaders notes the size of unusually large headers for Open, which could
// only see them by making a copy.
func measureHeaders(ctx context.Context, info *tap.Info) (context.Context, error) {
	const usual, entryBytes = 2 << 10, 100
	size := len(info.FullMethodName)
	for name, values := range info.Header {
		for _, value := range values {
			size += len(name) + len(value) + entryBytes
		}
	}
	if size <= usual {
		return ctx, nil
	}
	return context.WithValue(ctx, headerBytesKey{}, int64(size)), nil
}

// Listener returns a listener that accepts only the connections that fit in memory.
func (c *Controller) Listener(l net.Listener) net.Listener { return listener{l, c} }

type listener struct {
	net.Listener
	controller *Controller
}

func (l listener) Accept() (net.Conn, error) {
	c := l.controller
	for {
		socket, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		switch {
		case !c.findDescriptor():
			c.refuse(socket, lackingFiles)
		case !c.acquireOpen(&c.connections, c.connBytes()):
			c.refuse(socket, lackingMemory)
		default:
			return c.newConn(socket), nil
		}
	}
}

// What a connection can be refused for.
const (
	lackingFiles  = "the server's limit on open files; see ulimit -n"
	lackingMemory = "the server's memory; see --max-inflight-bytes"
)

func (c *Controller) refuse(socket net.Conn, lacking string) {
	c.Refused.Add(1)
	c.refusalLog.Do(func() {
		c.config.Log.Warn("refused a connection: too many are open for "+lacking,
			"peer.address", socket.RemoteAddr().String(), "connections", c.Connections())
	})
	_ = socket.Close()
}

func (c *Controller) connBytes() int64 {
	if c.config.TLS {
		return tlsConnBytes
	}
	return connBytes
}
