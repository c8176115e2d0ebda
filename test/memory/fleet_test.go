package memory

import (
	"bytes"
	"crypto/tls"
	"encoding/binary"
	"errors"
	"fmt"
	"sync"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/net/http2"
	"golang.org/x/net/http2/hpack"
	"golang.org/x/sync/errgroup"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// With -v, this prints the figures of docs/memory.md.
func TestALargeFleetOfIdleClientsIsHeld(t *testing.T) {
	const fleet = 10_000
	var files syscall.Rlimit
	if err := syscall.Getrlimit(syscall.RLIMIT_NOFILE, &files); err != nil || files.Cur < fleet+500 {
		t.Skipf("the limit on open files is %d", files.Cur)
	}
	if testing.Short() || servertest.Race() {
		t.Skip("it makes 10,000 TLS handshakes, which takes minutes under the race detector")
	}
	ca := testcluster.NewCA(t)
	cert := ca.Issue("slotgate", "127.0.0.1")
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, NodeTimeout: time.Hour})
	s := servertest.Start(t, servertest.Options{
		Args: c.Flags("--tls-cert-file", cert.CertFile, "--tls-key-file", cert.KeyFile),
		Env:  []string{"GOMEMLIMIT=870MiB"}, // What the server chooses in a container of 1 GiB.
		TLS:  ca.ClientConfig(),
	})

	var ended atomic.Int64
	var readers sync.WaitGroup
	t.Cleanup(readers.Wait)
	var connecting errgroup.Group
	connecting.SetLimit(8)
	for range fleet {
		connecting.Go(func() error {
			client, err := dialIdleClient(s.Addr, ca.ClientConfig())
			if err != nil {
				return err
			}
			t.Cleanup(func() { client.conn.Close() })
			if err := client.get(); err != nil {
				return err
			}
			readers.Go(func() {
				_ = client.awaitData()
				ended.Add(1)
			})
			return nil
		})
	}
	if err := connecting.Wait(); err != nil {
		t.Fatal(err)
	}

	const idle = 3 * time.Second // Clients count as idle after two.
	before := s.Metric("process_cpu_seconds_total")
	time.Sleep(idle)
	t.Logf("%d MiB resident, %.0f KiB for each client, %.3f cores while they are idle",
		s.PeakRSS()>>20, float64(s.PeakRSS()>>10)/fleet, (s.Metric("process_cpu_seconds_total")-before)/idle.Seconds())

	newcomer, err := dialIdleClient(s.Addr, ca.ClientConfig())
	if err != nil {
		t.Fatal(err)
	}
	defer newcomer.conn.Close()
	if err := newcomer.get(); err != nil {
		t.Errorf("a new client: %v", err)
	}
	if n := ended.Load(); n > 0 || s.PeakRSS() > 1<<30 {
		t.Errorf("%d clients were evicted, and %d MiB are resident", n, s.PeakRSS()>>20)
	}
}

// An idleClient is a connection with one Multiplex stream. It writes HTTP/2 frames itself,
// because so many gRPC clients would take the test several times the server's memory.
type idleClient struct {
	conn   *tls.Conn
	framer *http2.Framer
}

func dialIdleClient(addr string, config *tls.Config) (*idleClient, error) {
	config.NextProtos = []string{"h2"}
	conn, err := tls.Dial("tcp", addr, config)
	if err != nil {
		return nil, err
	}
	return &idleClient{conn, http2.NewFramer(conn, conn)}, nil
}

// get opens the stream, makes one call on it, and waits for the reply.
func (c *idleClient) get() error {
	var headers bytes.Buffer
	encoder := hpack.NewEncoder(&headers)
	for _, field := range [][2]string{
		{":method", "POST"}, {":scheme", "https"}, {":authority", "slotgate"}, {":path", multiplex},
		{"content-type", "application/grpc"}, {"te", "trailers"}, {"slotgate-features", "goodbye"},
	} {
		_ = encoder.WriteField(hpack.HeaderField{Name: field[0], Value: field[1]}) // A Buffer cannot fail.
	}
	call, err := proto.Marshal(&cachev1.MultiplexRequest{PackedGets: []*cachev1.PackedGets{{Keys: words("k")}}})
	if err != nil {
		return err
	}
	_, err = c.conn.Write([]byte(http2.ClientPreface))
	err = errors.Join(err,
		c.framer.WriteSettings(),
		c.framer.WriteHeaders(http2.HeadersFrameParam{StreamID: 1, BlockFragment: headers.Bytes(), EndHeaders: true}),
		c.framer.WriteData(1, false, append(binary.BigEndian.AppendUint32([]byte{0}, uint32(len(call))), call...)))
	if err != nil {
		return err
	}
	return c.awaitData()
}

// awaitData answers the server's frames until a message arrives, or the stream ends.
func (c *idleClient) awaitData() error {
	for {
		frame, err := c.framer.ReadFrame()
		switch frame := frame.(type) {
		case *http2.DataFrame:
			return nil
		case *http2.SettingsFrame:
			if !frame.IsAck() {
				err = c.framer.WriteSettingsAck()
			}
		case *http2.PingFrame:
			err = c.framer.WritePing(true, frame.Data)
		case *http2.HeadersFrame:
			if frame.StreamEnded() {
				err = errors.New("the stream ended")
			}
		case *http2.RSTStreamFrame, *http2.GoAwayFrame:
			err = fmt.Errorf("the server sent %v", frame)
		}
		if err != nil {
			return err
		}
	}
}
