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

	mu          sync.Mutex        // guards the rest
	pools       map[*pools]*pools // by those of the caller: each RPC carries its own credential
	rpcs        []*RPC
	timer       *time.Timer
	closed      bool
	established bool // its handshakes are done
}

func (c *Controller) newConn(socket net.Conn) *conn {
	conn := &conn{Socket: wire.NewSocket(socket), controller: c, pools: map[*pools]*pools{}}
	conn.mu.Lock()
	conn.timer = time.AfterFunc(c.config.StallTimeout/stallChecks, conn.check)
	conn.mu.Unlock()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.conns[conn] = struct{}{}
	return conn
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
	return c.Socket.Read(data)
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

// check ends the connection, or those of its RPCs, whose client has stalled.
func (c *conn) check() {
	timeout := c.controller.config.StallTimeout
	if c.writeBlockedFor(timeout) {
		c.logStall("closed a connection whose client stopped reading")
		_ = c.Close()
		return
	}
	c.mu.Lock()
	rpcs := slices.Clone(c.rpcs)
	if len(rpcs) == 0 {
		c.idleChecks.Add(1)
	}
	if !c.closed {
		c.timer.Reset(timeout / stallChecks)
	}
	c.mu.Unlock()
	for _, r := range rpcs {
		r.checkUpload()
		r.checkReplies()
		r.checkIdle()
	}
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
	c.timer.Stop()
	rpcs := slices.Clone(c.rpcs)
	c.mu.Unlock()
	err := c.Socket.Close()
	for _, r := range rpcs {
		r.dropReplies()
	}

	controller := c.controller
	controller.mu.Lock()
	defer controller.mu.Unlock()
	if _, open := controller.conns[c]; open {
		delete(controller.conns, c)
		controller.connections.Release(controller.connBytes())
		controller.server.open.Release(controller.connBytes())
	}
	return err
}
