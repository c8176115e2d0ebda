package scripted

import (
	"net"
	"sync"
)

// A listener keeps its connections, so that a test can cut or freeze them.
type listener struct {
	net.Listener
	thawed *sync.Cond

	mu     sync.Mutex // guards the fields below
	conns  []net.Conn
	frozen bool
}

func newListener(inner net.Listener) *listener {
	l := &listener{Listener: inner}
	l.thawed = sync.NewCond(&l.mu)
	return l
}

func (l *listener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.conns = append(l.conns, conn)
	return freezableConn{conn, l}, nil
}

// Cut closes the open connections. New ones work.
func (l *listener) Cut() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for _, conn := range l.conns {
		conn.Close()
	}
	l.conns = nil
}

// Freeze stops the server from reading and writing, as SIGSTOP would.
func (l *listener) Freeze() { l.setFrozen(true) }

// Thaw undoes Freeze.
func (l *listener) Thaw() { l.setFrozen(false) }

func (l *listener) setFrozen(frozen bool) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.frozen = frozen
	l.thawed.Broadcast()
}

func (l *listener) awaitThaw() {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.frozen {
		l.thawed.Wait()
	}
}

type freezableConn struct {
	net.Conn
	listener *listener
}

func (c freezableConn) Read(p []byte) (int, error) {
	defer c.listener.awaitThaw()
	return c.Conn.Read(p)
}

func (c freezableConn) Write(p []byte) (int, error) {
	c.listener.awaitThaw()
	return c.Conn.Write(p)
}
