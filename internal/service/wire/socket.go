package wire

import (
	"errors"
	"io"
	"net"
	"syscall"

	"google.golang.org/grpc/mem"
)

// A Socket is a connection that holds no read buffer while it is idle. grpc-go
// does that for a bare *net.TCPConn. For a wrapped one, it looks for the method
// ReadOnReady of its internal interface readyreader.Reader.
type Socket struct {
	net.Conn
	raw syscall.RawConn // nil if Conn has no file descriptor

	// The state of the current ReadOnReady, kept here to avoid a closure for each.
	tryRead func(fd uintptr) bool
	size    int
	pool    mem.BufferPool
	buffer  *[]byte
	n       int
	err     error
}

// NewSocket wraps conn.
func NewSocket(conn net.Conn) *Socket {
	s := &Socket{Conn: conn}
	s.tryRead = s.readIfReady
	if file, ok := conn.(syscall.Conn); ok {
		s.raw, _ = file.SyscallConn() // Without it, reads block with their buffer.
	}
	return s
}

// ReadOnReady waits for data, and only then takes a buffer of size from pool.
func (s *Socket) ReadOnReady(size int, pool mem.BufferPool) (*[]byte, int, error) {
	s.size, s.pool = size, pool
	if s.raw == nil {
		s.buffer = pool.Get(size)
		s.n, s.err = s.Read(*s.buffer)
	} else if err := s.raw.Read(s.tryRead); err != nil {
		return nil, 0, err
	}
	buffer := s.buffer
	s.buffer = nil
	if s.n > 0 {
		return buffer, s.n, nil
	}
	pool.Put(buffer)
	if s.err == nil {
		return nil, 0, io.EOF
	}
	return nil, 0, s.err
}

func (s *Socket) readIfReady(fd uintptr) bool {
	buffer := s.pool.Get(s.size)
	for s.err = syscall.EINTR; errors.Is(s.err, syscall.EINTR); {
		s.n, s.err = syscall.Read(int(fd), *buffer)
	}
	if errors.Is(s.err, syscall.EAGAIN) {
		s.pool.Put(buffer)
		return false
	}
	s.buffer = buffer
	return true
}
