package memory

import (
	"bytes"
	"compress/gzip"
	"context"
	"encoding/binary"
	"io"
	"net/http"
	"sync"
	"testing"

	"google.golang.org/protobuf/proto"
)

// A message is a request with its gRPC header. It is encoded and compressed once,
// so that the test can offer far more than it holds itself.
type message struct {
	data    []byte
	gzipped bool
}

func encode(t *testing.T, request proto.Message, gzipped bool) message {
	data, err := proto.Marshal(request)
	if err != nil {
		t.Fatal(err)
	}
	header := []byte{0}
	if gzipped {
		var compressed bytes.Buffer
		w, _ := gzip.NewWriterLevel(&compressed, gzip.BestSpeed) // The level is valid.
		_, _ = w.Write(data)                                     // A bytes.Buffer takes everything.
		_ = w.Close()
		header[0], data = 1, compressed.Bytes()
	}
	return message{append(binary.BigEndian.AppendUint32(header, uint32(len(data))), data...), gzipped}
}

// A behavior is how a client treats an RPC.
type behavior int

const (
	reads        behavior = iota // it reads the response
	neverReads                   // it sends its request, and reads nothing
	stopsSending                 // it sends all but the last byte of its request
)

// A client is an HTTP/2 connection that sends prepared messages.
type client struct {
	ctx       context.Context
	calls     *sync.WaitGroup
	addr      string
	token     string
	transport *http.Transport
}

func newClient(ctx context.Context, t *testing.T, calls *sync.WaitGroup, addr, token string) client {
	transport := &http.Transport{
		Protocols: new(http.Protocols), MaxConnsPerHost: 1,
		HTTP2: &http.HTTP2Config{MaxReceiveBufferPerStream: 16 << 10},
	}
	transport.Protocols.SetUnencryptedHTTP2(true)
	t.Cleanup(transport.CloseIdleConnections)
	return client{ctx, calls, addr, token, transport}
}

// start starts n RPCs. Their outcome does not matter: each may be served or refused.
func (c client) start(n int, method string, m message, how behavior) {
	for range n {
		c.calls.Go(func() { c.call(method, m, how) })
	}
}

func (c client) call(method string, m message, how behavior) {
	var body io.Reader = bytes.NewReader(m.data)
	if how == stopsSending {
		body = io.MultiReader(bytes.NewReader(m.data[:len(m.data)-1]), blockedReader{c.ctx})
	}
	request, err := http.NewRequestWithContext(c.ctx, http.MethodPost, "http://"+c.addr+method, body)
	if err != nil {
		panic(err)
	}
	request.Header = http.Header{"Content-Type": {"application/grpc"}, "Authorization": {"Bearer " + c.token}}
	if m.gzipped {
		request.Header.Set("Grpc-Encoding", "gzip")
	}
	response, err := c.transport.RoundTrip(request)
	if err != nil {
		return
	}
	defer response.Body.Close()
	if how == neverReads {
		<-c.ctx.Done()
		return
	}
	_, _ = io.Copy(io.Discard, response.Body)
}

type blockedReader struct{ ctx context.Context }

func (r blockedReader) Read([]byte) (int, error) {
	<-r.ctx.Done()
	return 0, r.ctx.Err()
}
