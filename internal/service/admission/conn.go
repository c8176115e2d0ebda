package admission

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc/mem"

	"github.com/slotgate/slotgate/internal/service/wire"
)

// stallChecks is how often a connection is checked within Config.StallTimeout.
// Counting checks without progress keeps the clock off the path of a call.
const stallChecks = 10

// A conn is a client's connection, with its RPCs.
type conn struct {
	*wire.Socket
	controller *Controller

	writing      sync.Mutex   // held during a Write
	writingSince atomic.Int64 // as returned by uptime, or 0 between writes
	idleChecks   atomic.Int32 // checks since the connection last had an RPC
	readBuffer   int          // the largest buffer of a Read that is paid for; used by Read alone

	mu          sync.Mutex        // guards the rest
	pools       map[*pools]*pools // by those of the caller: each RPC carries its own credential
	rpcs        []*RPC
	size        int64 // its charge, which is 0 once it is released
	closed      bool
	established bool // its handshakes are done
}

// newConn takes over a charge of c.connBytes.
func (c *Controller) newConn(socket net.Conn) *conn {
	conn := &conn{
		Socket: wire.NewSocket(socket), controller: c, pools: map[*pools]*pools{},
		size: c.connBytes(), readBuffer: firstTLSBuffer,
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conns[conn] = struct{}{}
	c.connCount.Add(1)
	if !c.checking {
		c.checking = true
		time.AfterFunc(c.config.StallTimeout/stallChecks, c.checkConns)
	}
	return conn
}

// checkConns checks all connections at intervals, for as long as there are any. A timer
// for each would wake the server thousands of times a second.
func (c *Controller) checkConns() {
	var rpcs []*RPC
	for _, conn := range c.openConns() {
		rpcs = conn.check(rpcs[:0])
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.checking = len(c.conns) > 0
	if c.checking {
		time.AfterFunc(c.config.StallTimeout/stallChecks, c.checkConns)
	}
}

// A connAddr lets Open find an RPC's conn: gRPC passes on only its addresses.
type connAddr struct {
	net.Addr
	conn *conn
}

func (c *conn) LocalAddr() net.Addr { return connAddr{c.Socket.LocalAddr(), c} }

var processStart = time.Now()

func uptime() time.Duration { return time.Since(processStart) + 1 }

func (c *conn) Write(data []byte) (int, error) {
	c.writing.Lock()
	defer c.writing.Unlock()
	c.writingSince.Store(int64(uptime()))
	defer c.writingSince.Store(0)
	return c.Socket.Write(data)
}

// writeBlockedFor reports whether the current Write has taken longer than d.
func (c *conn) writeBlockedFor(d time.Duration) bool {
	since := time.Duration(c.writingSince.Load())
	return since != 0 && uptime()-since > d
}

// awaitWrite stops reading while the client is not reading from its socket.
// Otherwise gRPC would queue a refusal, without limit, for each new RPC.
func (c *conn) awaitWrite() {
	if c.writeBlockedFor(50 * time.Millisecond) {
		c.writing.Lock()
		defer c.writing.Unlock()
	}
}

func (c *conn) Read(data []byte) (int, error) {
	c.awaitWrite()
	if c.controller.config.TLS && len(data) > c.readBuffer {
		if !c.grow(int64(len(data) - c.readBuffer)) {
			return 0, ErrTooManyStreams
		}
		c.readBuffer = len(data)
	}
	return c.Socket.Read(data)
}

const (
	// firstTLSBuffer is the part of tlsConnBytes that pays for the buffer into which TLS reads.
	// That buffer grows with the client's records, to about 40 KiB, and never shrinks.
	firstTLSBuffer = 4 << 10
	// growthReserve is how far such buffers may exceed the open pool. It keeps a server that
	// is full of clients from closing the connections that are in use.
	growthReserve = 16 << 20
)

// grow charges for n more bytes that the connection keeps, and reports whether there was room.
func (c *conn) grow(n int64) bool {
	controller := c.controller
	if open := &controller.server.open; !controller.acquireOpen(&controller.connections, n) {
		if open.Used()+n > open.Limit+growthReserve {
			controller.refuse(c, lackingMemory)
			return false
		}
		controller.connections.Force(n)
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.size += n
	if c.closed {
		c.releaseSize()
	}
	return true
}

// releaseSize releases the connection's charge. c.mu must be held.
func (c *conn) releaseSize() {
	c.controller.connections.Release(c.size)
	c.size = 0
}

func (c *conn) ReadOnReady(size int, pool mem.BufferPool) (*[]byte, int, error) {
	c.awaitWrite()
	return c.Socket.ReadOnReady(size, pool)
}

// add registers r, and returns the pools of its caller on this connection. It
// returns nil if the connection has closed.
func (c *conn) add(r *RPC, caller *pools) *pools {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.closed {
		return nil
	}
	p := c.pools[caller]
	if p == nil {
		p = c.controller.connectionIn(caller)
		c.pools[caller] = p
	}
	r.index, c.rpcs = len(c.rpcs), append(c.rpcs, r)
	c.idleChecks.Store(0)
	return p
}

func (c *conn) remove(r *RPC) {
	c.mu.Lock()
	defer c.mu.Unlock()
	last := len(c.rpcs) - 1
	c.rpcs[r.index] = c.rpcs[last]
	c.rpcs[r.index].index = r.index
	c.rpcs = slices.Delete(c.rpcs, last, last+1)
}

// check ends the connection, or those of its RPCs, whose client has stalled. It lists
// them in rpcs, which it returns for reuse.
func (c *conn) check(rpcs []*RPC) []*RPC {
	if c.writeBlockedFor(c.controller.config.StallTimeout) {
		c.logStall("closed a connection whose client stopped reading")
		_ = c.Close()
		return rpcs
	}
	c.mu.Lock()
	rpcs = append(rpcs, c.rpcs...)
	if len(rpcs) == 0 {
		c.idleChecks.Add(1)
	}
	c.mu.Unlock()
	for _, r := range rpcs {
		r.checkUpload()
		r.checkReplies()
		r.checkIdle()
	}
	return rpcs
}

func (c *conn) logStall(message string) {
	config := &c.controller.config
	c.controller.stallLog.Do(func() {
		config.Log.Warn(message, "peer.address", c.RemoteAddr().String(), "after", config.StallTimeout)
	})
}

// Close also releases the replies that gRPC holds, which it does not always free.
func (c *conn) Close() error {
	c.mu.Lock()
	c.closed = true
	c.releaseSize()
	rpcs := slices.Clone(c.rpcs)
	c.mu.Unlock()
	err := c.Socket.Close()
	for _, r := range rpcs {
		r.dropReplies()
	}

	controller := c.controller
	controller.mu.Lock()
	defer controller.mu.Unlock()
	delete(controller.conns, c)
	controller.connCount.Store(int64(len(controller.conns)))
	return err
}
