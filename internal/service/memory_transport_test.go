package service

import (
	"context"
	"encoding/binary"
	"errors"
	"io"
	"net"
	"net/http"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/credentials/insecure"
	"google.golang.org/grpc/encoding/gzip"
	"google.golang.org/grpc/health"
	healthpb "google.golang.org/grpc/health/grpc_health_v1"
	"google.golang.org/grpc/metadata"
	"google.golang.org/grpc/reflection"
	reflectionpb "google.golang.org/grpc/reflection/grpc_reflection_v1"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func withPublicServices(server *Server) {
	healthpb.RegisterHealthServer(server, health.NewServer())
	reflection.Register(server)
}

func messageHeader(flag byte, size uint32) string {
	return string(binary.BigEndian.AppendUint32([]byte{flag}, size))
}

// post sends body as the raw content of an RPC, and returns the RPC's code.
func post(t *testing.T, addr, method, encoding string, body io.Reader) codes.Code {
	t.Helper()
	transport := &http.Transport{Protocols: new(http.Protocols)}
	transport.Protocols.SetUnencryptedHTTP2(true)
	defer transport.CloseIdleConnections()
	request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+addr+method, body)
	if err != nil {
		t.Fatal(err)
	}
	request.Header = http.Header{"Content-Type": {"application/grpc"}, "Grpc-Encoding": {encoding}}
	response, err := transport.RoundTrip(request)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	_, _ = io.Copy(io.Discard, response.Body) // The trailers follow it.
	code, err := strconv.Atoi(response.Header.Get("Grpc-Status") + response.Trailer.Get("Grpc-Status"))
	if err != nil {
		t.Fatal(err)
	}
	return codes.Code(code)
}

func TestAStalledUploadIsEnded(t *testing.T) {
	t.Parallel()
	s := newService(t, withShortStalls)
	addr := serve(t, s, withPublicServices)().Target()
	half := messageHeader(0, 2000) + strings.Repeat("x", 1000)
	t.Run("each", func(t *testing.T) {
		for name, tc := range map[string]struct{ method, sent string }{
			"no message":     {cachev1.CacheService_Set_FullMethodName, ""},
			"half a message": {cachev1.CacheService_Set_FullMethodName, half},
			"no end":         {cachev1.CacheService_Get_FullMethodName, messageHeader(0, 0)},
			"Multiplex":      {cachev1.CacheService_Multiplex_FullMethodName, half},
			"health Check":   {healthpb.Health_Check_FullMethodName, ""},
			"health Watch":   {healthpb.Health_Watch_FullMethodName, half},
			"reflection":     {reflectionpb.ServerReflection_ServerReflectionInfo_FullMethodName, half},
		} {
			t.Run(name, func(t *testing.T) {
				t.Parallel()
				body, writer := io.Pipe()
				defer writer.Close()
				go func() { _, _ = io.WriteString(writer, tc.sent) }()
				if code := post(t, addr, tc.method, "identity", body); code != codes.DeadlineExceeded {
					t.Errorf("got %v", code)
				}
			})
		}
	})
	awaitNothingHeld(t, s)
}

func TestBadFramingIsABadRequest(t *testing.T) {
	t.Parallel()
	s := newService(t)
	addr := serve(t, s)().Target()
	for name, tc := range map[string]struct{ encoding, body string }{
		"no message":               {"identity", ""},
		"two messages":             {"identity", messageHeader(0, 0) + messageHeader(0, 0)},
		"a short header":           {"identity", "\x00\x00"},
		"a short message":          {"identity", messageHeader(0, 5000) + "x"},
		"compressed without a way": {"identity", messageHeader(1, 1) + "x"},
		"not gzip":                 {"gzip", messageHeader(1, 8) + "not gzip"},
		"not protobuf":             {"identity", messageHeader(0, 1) + "\xff"},
	} {
		if code := post(t, addr, cachev1.CacheService_Get_FullMethodName, tc.encoding, strings.NewReader(tc.body)); code != codes.InvalidArgument {
			t.Errorf("%s: got %v", name, code)
		}
	}
	awaitNothingHeld(t, s)
}

func TestHealthAndReflectionAreBoundedToo(t *testing.T) {
	t.Parallel()
	s, ctx := newService(t), t.Context()
	checker := healthpb.NewHealthClient(serve(t, s, withPublicServices)())
	bomb := &healthpb.HealthCheckRequest{Service: strings.Repeat("x", 1<<20)}
	wantReason(t, errorOf(checker.Check(ctx, bomb, grpc.UseCompressor(gzip.Name))), "TOO_LARGE", "health")

	s.admission.Bytes().Force(testLimits.InflightBytes)
	if _, err := checker.Check(ctx, new(healthpb.HealthCheckRequest)); err != nil {
		t.Errorf("a full server failed its health check: %v", err)
	}
}

func TestAReflectionStreamThatIsNotReadIsEnded(t *testing.T) {
	t.Parallel()
	s := newService(t, withShortStalls)
	conn, ctx := serve(t, s, withPublicServices)(), t.Context()
	unread, err := reflectionpb.NewServerReflectionClient(conn).ServerReflectionInfo(ctx)
	for err == nil { // Until the server has cut the stream off.
		err = unread.Send(&reflectionpb.ServerReflectionRequest{
			MessageRequest: &reflectionpb.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: cachev1.CacheService_ServiceDesc.ServiceName},
		})
	}
	awaitNothingHeld(t, s)
}

func TestLargeHeadersAreChargedAndOpenStreamsAreLimited(t *testing.T) {
	t.Parallel()
	s := newService(t, withSmallBudget)
	connect := serve(t, s)
	client := cachev1.NewCacheServiceClient(connect())
	store(t.Context(), t, client, "k", 1)
	if _, err := client.Get(metadata.AppendToOutgoingContext(t.Context(), "x", strings.Repeat("x", 1<<20)), new(cachev1.GetRequest)); err == nil {
		t.Error("a header of 1 MiB was accepted")
	}
	ctx := metadata.NewOutgoingContext(t.Context(), metadata.MD{"x": slices.Repeat([]string{"x"}, 1500)})
	for opened := 0; ; opened++ {
		stream := multiplex(ctx, t, client)
		if header, _ := stream.Header(); header == nil {
			wantReason(t, errorOf(stream.Recv()), "OVERLOADED", "open RPCs")
			break
		} else if opened > 1000 {
			t.Fatal("the headers were not charged")
		}
	}
	store(t.Context(), t, cachev1.NewCacheServiceClient(connect()), "k", 1)
}

func TestConnectionsAreLimitedAndIdleOnesMakeRoom(t *testing.T) {
	if testing.Short() {
		t.Skip("it opens thousands of connections")
	}
	t.Parallel()
	s := newService(t, withSmallBudget, func(c *Config) { c.TLS, c.Limits.StallTimeout = true, 2*time.Second })
	first := serve(t, s)()
	stop := keepBusy(multiplex(t.Context(), t, cachev1.NewCacheServiceClient(first)))
	const limit = 96 << 10 / 34 // 96 MiB, at 34 KiB each
	var sockets []net.Conn
	for range limit + 50 {
		socket, err := net.Dial("tcp", first.Target())
		if err != nil {
			t.Fatal(err)
		}
		defer socket.Close()
		const prefaceAndSettings = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00"
		_, _ = io.WriteString(socket, prefaceAndSettings) // The server may have closed it already.
		sockets = append(sockets, socket)
	}
	testcluster.Eventually(t, "the connections past the limit to be closed", func() bool {
		sockets = slices.DeleteFunc(sockets, func(socket net.Conn) bool {
			_ = socket.SetReadDeadline(time.Now().Add(100 * time.Microsecond))
			_, err := io.Copy(io.Discard, socket)
			return !errors.Is(err, os.ErrDeadlineExceeded)
		})
		return len(sockets) <= limit
	})
	testcluster.Eventually(t, "a new client to be served", func() bool {
		conn, err := grpc.NewClient(first.Target(), grpc.WithTransportCredentials(insecure.NewCredentials()))
		if err != nil {
			t.Fatal(err)
		}
		defer conn.Close()
		return errorOf(cachev1.NewCacheServiceClient(conn).Get(t.Context(), new(cachev1.GetRequest))) == nil
	})
	if err := stop(); err != nil {
		t.Errorf("a stream that was in use was ended: %v", err)
	}
}

// keepBusy makes calls on a stream, so that it is never idle. Calling stop makes
// one more, and returns the first error.
func keepBusy(stream cachev1.CacheService_MultiplexClient) (stop func() error) {
	stopped, result := make(chan struct{}), make(chan error, 1)
	call := func() error { return errors.Join(stream.Send(packedGets("k", 1)), errorOf(stream.Recv())) }
	go func() {
		var err error
		for last := false; err == nil && !last; err = call() {
			select {
			case <-stopped:
				last = true
			case <-time.After(20 * time.Millisecond):
			}
		}
		result <- err
	}()
	return func() error {
		close(stopped)
		return <-result
	}
}

// A pausedConn stops reading from its socket, as a paused process does.
type pausedConn struct {
	net.Conn
	paused, resumed <-chan struct{}
}

func (c pausedConn) Read(data []byte) (int, error) {
	select {
	case <-c.paused:
		<-c.resumed
	default:
	}
	return c.Conn.Read(data)
}

func TestAConnectionThatIsNotReadIsClosed(t *testing.T) {
	t.Parallel()
	s := newService(t, withShortStalls)
	paused := make(chan struct{})
	conn, err := grpc.NewClient(serve(t, s)().Target(), grpc.WithTransportCredentials(insecure.NewCredentials()),
		grpc.WithStaticStreamWindowSize(1<<30), grpc.WithStaticConnWindowSize(1<<30),
		grpc.WithContextDialer(func(_ context.Context, addr string) (net.Conn, error) {
			socket, err := net.Dial("tcp", addr)
			return pausedConn{socket, paused, t.Context().Done()}, err
		}))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { conn.Close() })
	client := cachev1.NewCacheServiceClient(conn)
	// Not through gRPC: on a busy machine, the upload could count as stalled.
	if _, err := s.Set(t.Context(), &cachev1.SetRequest{Key: []byte("k"), Value: make([]byte, 1<<20)}); err != nil {
		t.Fatal(err)
	}
	stream := multiplex(t.Context(), t, client)
	if _, err := stream.Header(); err != nil {
		t.Fatal(err)
	}
	close(paused)
	if err := stream.Send(packedGets("k", 60)); err != nil {
		t.Fatal(err)
	}
	testcluster.Eventually(t, "replies to be made", func() bool { return s.Stats.Hits.Load() > 0 })
	testcluster.Eventually(t, "the connection to be closed", func() bool { return s.admission.Connections() == 0 })
	awaitNothingHeld(t, s)
}
