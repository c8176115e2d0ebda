package wire

import (
	"reflect"
	"unsafe"

	"golang.org/x/net/http2"
)

// closeStream is what grpc-go calls when an RPC's deadline passes. It has no
// public equivalent: a status waits behind the messages that the client has not
// read, and closing the connection would fail the client's other calls too.
//
//go:linkname closeStream google.golang.org/grpc/internal/transport.(*http2Server).closeStream
func closeStream(server, stream unsafe.Pointer, sendReset bool, code http2.ErrCode, eosReceived bool)

// Reset ends the RPC at once with RST_STREAM, and makes gRPC drop the messages
// that it has not written. The client sees INTERNAL, a code that says nothing
// about whether a write ran. Any goroutine may call it.
func (s *Stream) Reset() error {
	stream := reflect.ValueOf(s.transport)
	server := stream.Elem().FieldByName("st")
	if server.Kind() != reflect.Interface || server.Elem().Type().String() != "*transport.http2Server" {
		return errUnsupported
	}
	closeStream(server.Elem().UnsafePointer(), stream.UnsafePointer(), true, http2.ErrCodeInternal, false)
	return nil
}
