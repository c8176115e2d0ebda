package cluster

import (
	"context"
	"io"
	"net"
	"sync/atomic"
	"syscall"
	"time"

	"golang.org/x/sys/unix"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// ownLimits bound the replies to the server's own commands.
var ownLimits = resp.Limits{String: 16 << 20}

// A SyncConn is a connection to a node that serves one caller, one exchange at
// a time.
type SyncConn struct {
	addr   topology.Addr
	socket net.Conn
	stream io.ReadWriter // the socket, or TLS on top of it
	in     *resp.Reader
	opened time.Time
	heard  atomic.Int64 // when bytes last came, as a duration since opened

	hello hello
	login credentials // the last that the node accepted
}

func newSyncConn(socket net.Conn, addr topology.Addr) *SyncConn {
	s := &SyncConn{addr: addr, socket: socket, stream: socket, opened: time.Now()}
	s.in = resp.NewReader(activityReader{s})
	return s
}

// activityReader notes when bytes arrive.
type activityReader struct{ *SyncConn }

func (r activityReader) Read(p []byte) (int, error) {
	n, err := r.stream.Read(p)
	if n > 0 {
		r.heard.Store(int64(time.Since(r.opened)))
	}
	return n, err
}

func (s *SyncConn) lastHeard() time.Time { return s.opened.Add(time.Duration(s.heard.Load())) }

// hasUnreadBytes reports whether bytes have arrived that no Read has taken yet.
func (s *SyncConn) hasUnreadBytes() bool {
	return s.askSocket(func(fd int) (int, error) {
		n, _, err := unix.Recvfrom(fd, make([]byte, 1), unix.MSG_PEEK)
		return n, err
	}) > 0
}

// unsentBytes returns how many written bytes the other end has not acknowledged, where
// the system tells that, as Linux does.
func (s *SyncConn) unsentBytes() int64 {
	return int64(s.askSocket(func(fd int) (int, error) { return unix.IoctlGetInt(fd, unix.TIOCOUTQ) }))
}

// askSocket returns the result of a system call on the socket, or 0 if that fails.
func (s *SyncConn) askSocket(call func(fd int) (int, error)) (result int) {
	if socket, ok := s.socket.(syscall.Conn); ok {
		if raw, err := socket.SyscallConn(); err == nil {
			_ = raw.Control(func(fd uintptr) {
				if n, err := call(int(fd)); err == nil {
					result = n
				}
			})
		}
	}
	return result
}

// Close closes the socket without TLS's close_notify, which a frozen node could block.
func (s *SyncConn) Close() { _ = s.socket.Close() }

// Do runs one command. An error reply comes as a ReplyError or a RefusedError;
// after any other error the connection is unusable.
func (s *SyncConn) Do(ctx context.Context, args ...string) (resp.Value, error) {
	replies, err := s.DoAll(ctx, args)
	if err != nil {
		return resp.Value{}, err
	}
	if replies[0].Kind == resp.Error {
		return resp.Value{}, ErrorOf(replies[0])
	}
	return replies[0], nil
}

// DoAll runs commands in one round trip, and returns their replies, which may be errors.
func (s *SyncConn) DoAll(ctx context.Context, commands ...[]string) ([]resp.Value, error) {
	return s.exchange(ctx, newCommands(commands))
}

// IsReplica reports whether the node was a replica when the connection was opened.
func (s *SyncConn) IsReplica() bool { return s.hello.replica }

// Report asks the node for the topology.
func (s *SyncConn) Report(ctx context.Context) (*topology.Report, error) {
	replies, err := s.exchange(ctx, reportQuery)
	if err != nil {
		return nil, err
	}
	return parseReport(s.hello, replies[0], replies[1], s.addr)
}

// exchange sends a few commands without arguments, and returns the replies that came.
func (s *SyncConn) exchange(ctx context.Context, commands []WireCommand) (replies []resp.Value, err error) {
	start, stop := time.Now(), context.AfterFunc(ctx, s.Close)
	defer func() {
		if !stop() {
			err = SilenceError(time.Since(start))
		}
	}()
	var wire []byte
	for _, command := range commands {
		wire = command.Head.Append(wire, 0)
	}
	_, writeErr := s.stream.Write(wire) // If it fails, the node may have said why.
	for range commands {
		reply, err := s.in.Read(ownLimits)
		if err != nil {
			return replies, explainEOF(err)
		}
		replies = append(replies, reply)
	}
	return replies, writeErr
}
