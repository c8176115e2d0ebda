package server

import (
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"
)

// socketMode lets the server's user and group connect. The containers of a pod
// share a group through its fsGroup.
const socketMode = 0o660

// SocketPath returns the path in a gRPC target of the form unix:///PATH or
// unix:PATH, and false for any other address.
func SocketPath(address string) (string, bool) {
	path, ok := strings.CutPrefix(address, "unix:")
	if absolute, hasSlashes := strings.CutPrefix(path, "//"); hasSlashes {
		return absolute, ok && filepath.IsAbs(absolute)
	}
	return path, ok && path != ""
}

// listen opens a TCP port or a Unix socket. Closing the listener removes the socket.
func listen(address string) (net.Listener, error) {
	path, isSocket := SocketPath(address)
	if !isSocket {
		return net.Listen("tcp", address)
	}
	path, err := absoluteSocketPath(path)
	if err != nil {
		return nil, err
	}
	if err := removeStaleSocket(path); err != nil {
		return nil, err
	}
	listener, err := net.Listen("unix", path)
	if err != nil {
		return nil, err
	}
	if err := os.Chmod(path, socketMode); err != nil {
		return nil, errors.Join(err, listener.Close())
	}
	return listener, nil
}

func absoluteSocketPath(path string) (string, error) {
	path, err := filepath.Abs(path)
	if limit := len(syscall.RawSockaddrUnix{}.Path) - 1; len(path) > limit {
		return "", fmt.Errorf("the path %s is too long for a socket: the system allows %d bytes", path, limit)
	}
	return path, err
}

// CheckAddresses returns why no machine could open both ports, without opening any.
func (c *Config) CheckAddresses() error {
	if path, isSocket := SocketPath(c.Listen); isSocket {
		_, err := absoluteSocketPath(path)
		return err
	}
	host, port, _ := net.SplitHostPort(c.Listen)
	adminHost, adminPort, _ := net.SplitHostPort(c.AdminListen)
	if port == adminPort && port != "0" && (host == adminHost || host == "" || adminHost == "") {
		return errors.New("--listen and --admin-listen have the same port")
	}
	return nil
}

// removeStaleSocket removes the socket that a killed server left at path. It
// removes neither a socket that is in use nor any other kind of file.
func removeStaleSocket(path string) error {
	info, err := os.Lstat(path)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return nil
	case err != nil:
		return err
	case info.Mode().Type() != fs.ModeSocket:
		return fmt.Errorf("%s exists and is not a socket", path)
	}
	conn, err := net.DialTimeout("unix", path, time.Second)
	switch {
	case err == nil:
		return errors.Join(fmt.Errorf("another process is listening on %s", path), conn.Close())
	case errors.Is(err, syscall.ECONNREFUSED):
		return os.Remove(path)
	}
	return fmt.Errorf("cannot tell whether %s is in use: %w", path, err)
}

// Target returns the address that a gRPC client dials to reach the server.
func (s *Server) Target() string {
	if addr, ok := s.grpcListener.Addr().(*net.UnixAddr); ok {
		return "unix://" + addr.Name
	}
	return s.grpcListener.Addr().String()
}

// openBeyondLoopback reports whether other hosts can call with no token.
func (s *Server) openBeyondLoopback() bool {
	addr, ok := s.grpcListener.Addr().(*net.TCPAddr)
	return ok && !addr.IP.IsLoopback() && s.config.Service.Callers == nil
}
