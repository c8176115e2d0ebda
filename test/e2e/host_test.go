package e2e

import (
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/credentials/insecure"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestALogThatIsNotReadStopsNoCall(t *testing.T) {
	if testing.Short() {
		t.Skip("writes megabytes of log")
	}
	t.Parallel()
	for name, readerExits := range map[string]bool{"the pipe is full": false, "its reader exits": true} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			reader, writer, err := os.Pipe()
			equal(t, "making a pipe", err, nil)
			defer reader.Close()
			node := testcluster.Standalone(t, testcluster.Options{})
			s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr, "--log-calls"}, LogPipe: &[2]*os.File{reader, writer}})
			if readerExits {
				reader.Close()
			}
			st := s.multiplex()
			testcluster.Eventually(t, "lines to be dropped", func() bool {
				st.sendPacked(&cachev1.PackedGets{Keys: raw(numbered("k", 1000)...)})
				st.packedAnswers(1000)
				return s.Metric("slotgate_log_lines_dropped_total") > 0
			})
			node.Do("CLIENT", "KILL", "TYPE", "normal") // The cut is logged.
			equal(t, "a read after a cut", s.get("k"), missing)
			testcluster.Eventually(t, "the status to say so", func() bool {
				s.get("k")
				_, page := s.Admin("/status.json")
				return strings.Contains(page, "The log is not being read")
			})
			equal(t, "exit code", s.Terminate(), 0)
		})
	}
}

// connectIdle opens n connections that send text and then nothing more.
func connectIdle(t *testing.T, addr, text string, n int) (sockets []net.Conn) {
	for range n {
		socket, err := net.Dial("tcp", addr)
		equal(t, "connecting", err, nil)
		t.Cleanup(func() { socket.Close() })
		_, _ = io.WriteString(socket, text) // The server may have closed it already.
		sockets = append(sockets, socket)
	}
	return sockets
}

const prefaceAndSettings = "PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n\x00\x00\x00\x04\x00\x00\x00\x00\x00"

func TestIdleConnectionsLeaveDescriptorsForTheNodesAndTheProbes(t *testing.T) {
	if testing.Short() {
		t.Skip("opens hundreds of connections")
	}
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	s := start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, MaxFiles: 256})
	connectIdle(t, s.Addr, prefaceAndSettings, 300)
	connectIdle(t, s.AdminAddr, "", 300)
	node.Do("CLIENT", "KILL", "TYPE", "normal")
	testcluster.Eventually(t, "a new caller to be served", func() bool {
		conn := must(grpc.NewClient(s.Addr, grpc.WithTransportCredentials(insecure.NewCredentials())))(t)
		defer conn.Close()
		return failure(cachev1.NewCacheServiceClient(conn).Get(s.ctx(), getting("k"))) == nil
	})
	equal(t, "ready", s.Ready(), true)
	atMost(t, "connections", s.Metric("slotgate_connections"), 128)
	equal(t, "it ran out of descriptors", strings.Contains(s.Logs(), "too many open files"), false)
}

func TestTheAdminPortBoundsWhatItsClientsHold(t *testing.T) {
	if testing.Short() {
		t.Skip("opens hundreds of connections")
	}
	t.Parallel()
	_, s := standalone(t)
	const request = "GET /livez HTTP/1.1\r\nHost: x\r\n"
	sockets := slices.Concat(
		connectIdle(t, s.AdminAddr, request+"X: unfinished", 100), connectIdle(t, s.AdminAddr, request+"Content-Length: 100\r\n\r\n", 100))
	equal(t, "ready", s.Ready(), true)
	// Ten seconds would end them anyway, so this wait is shorter.
	for began := time.Now(); len(sockets) > 32 && time.Since(began) < 8*time.Second; {
		sockets = slices.DeleteFunc(sockets, func(socket net.Conn) bool {
			_ = socket.SetReadDeadline(time.Now().Add(time.Millisecond))
			_, err := io.Copy(io.Discard, socket)
			return !errors.Is(err, os.ErrDeadlineExceeded)
		})
	}
	atMost(t, "open connections", len(sockets), 32)

	answer, _ := io.ReadAll(connectIdle(t, s.AdminAddr, fmt.Sprintf("%sX: %50000s.\r\n\r\n", request, "."), 1)[0])
	equal(t, "large headers are refused", strings.HasPrefix(string(answer), "HTTP/1.1 431"), true)
}

func TestCheckValidatesWithoutServing(t *testing.T) {
	if testing.Short() {
		t.Skip("starts the command many times")
	}
	t.Parallel()
	ca := testcluster.NewCA(t)
	good, expired := ca.Issue("server", "localhost"), ca.IssueUntil(time.Now().Add(-time.Minute), "server", "localhost")
	entry := servertest.Run(t, "", "token", "shop", "--prefix", "").Stderr
	files := testcluster.Mount(t, testcluster.Files{"good.yaml": "callers:\n" + entry, "bad.yaml": "callers:\n  - title: x\n", "bad.lua": "if"})
	busy := must(net.ListenTCP("tcp", &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1)}))(t)
	defer busy.Close()
	for _, tc := range []struct {
		args []string
		code int
		want string
	}{
		{[]string{"--callers-file", files.Path("good.yaml"), "--tls-cert-file", good.CertFile, "--tls-key-file", good.KeyFile}, 0, "ok"},
		{[]string{"--cluster-tls=false", "--cluster-ca-file", ca.File}, 0, "is false, but TLS is used"},
		{[]string{"--callers-file", files.Path("bad.yaml")}, 1, "bad.yaml"},
		{[]string{"--script-dir", files.Path("")}, 1, "bad.lua does not compile"},
		{[]string{"--tls-cert-file", expired.CertFile, "--tls-key-file", expired.KeyFile}, 1, "the certificate expired"},
		{[]string{"--connections=0"}, 2, "--connections"},
		{[]string{"--admin-listen=:$(PORT)"}, 2, "--admin-listen"},
		{[]string{"--admin-listen", busy.Addr().String()}, 1, "the same port"},
	} {
		wantOutput(t, "check", append(tc.args, "--seeds", busy.Addr().String(), "--listen", busy.Addr().String()), tc.code, tc.want)
	}
	_ = busy.SetDeadline(time.Now().Add(10 * time.Millisecond))
	equal(t, "it connected to the seed", failure(busy.AcceptTCP()) == nil, false)
}
