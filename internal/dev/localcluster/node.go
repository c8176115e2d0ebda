package localcluster

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"sync"

	"github.com/slotgate/slotgate/internal/dev/subprocess"
	"github.com/slotgate/slotgate/internal/resp"
)

// A Node is one redis-server or valkey-server process. It is safe for
// concurrent use.
type Node struct {
	ID      string // empty unless it is in cluster mode
	Addr    string // HOST:PORT
	Port    int
	BusPort int    // the port on which other nodes reach it
	Dir     string // its working directory

	cluster *Cluster

	mu      sync.Mutex // guards the rest
	process *subprocess.Process
	frozen  bool
	idle    *conn // kept between commands, so that they add no connections
}

func (n *Node) String() string { return n.Addr }

// Do runs one command over RESP2. An error reply is returned both as the value
// and as an error. Commands that do not overlap share a connection.
func (n *Node) Do(ctx context.Context, args ...string) (resp.Value, error) {
	reply, err := n.do(ctx, args)
	if err != nil {
		return reply, fmt.Errorf("%s on node %s: %w", args[0], n, err)
	}
	return reply, nil
}

func (n *Node) do(ctx context.Context, args []string) (resp.Value, error) {
	c, err := n.connect(ctx)
	if err != nil {
		return resp.Value{}, err
	}
	reply, err := c.exchange(ctx, args...)
	if err != nil && reply.Kind != resp.Error {
		c.Close()
	} else {
		n.keep(c)
	}
	return reply, err
}

// run is Do for a command whose reply is not needed.
func (n *Node) run(ctx context.Context, args ...string) error {
	_, err := n.Do(ctx, args...)
	return err
}

// Fields runs INFO or CLUSTER INFO, and returns the values by name.
func (n *Node) Fields(ctx context.Context, args ...string) (map[string]string, error) {
	reply, err := n.Do(ctx, args...)
	if err != nil {
		return nil, err
	}
	return resp.ParseInfo(reply.Text()), nil
}

// connect takes the idle connection, or makes one.
func (n *Node) connect(ctx context.Context) (*conn, error) {
	if c := n.swapIdle(nil); c != nil {
		return c, nil
	}
	options := n.cluster.options
	dial := new(net.Dialer).DialContext
	if options.TLS != nil {
		dial = (&tls.Dialer{Config: options.TLS.Client}).DialContext
	}
	socket, err := dial(ctx, "tcp", n.Addr)
	if err != nil {
		return nil, err
	}
	c := &conn{Conn: socket, replies: resp.NewReader(socket)}
	if options.Password != "" {
		if _, err := c.exchange(ctx, "AUTH", options.Password); err != nil {
			c.Close()
			return nil, err
		}
	}
	return c, nil
}

// keep makes c, which may be nil, the only idle connection.
func (n *Node) keep(c *conn) {
	if old := n.swapIdle(c); old != nil {
		old.Close()
	}
}

func (n *Node) swapIdle(c *conn) *conn {
	n.mu.Lock()
	defer n.mu.Unlock()
	old := n.idle
	n.idle = c
	return old
}

type conn struct {
	net.Conn
	replies *resp.Reader
}

func (c *conn) exchange(ctx context.Context, args ...string) (reply resp.Value, err error) {
	stop := context.AfterFunc(ctx, func() { c.Close() })
	if _, err = c.Write(resp.AppendCommand(nil, args...)); err == nil {
		reply, err = c.replies.Read(resp.Limits{})
	}
	if !stop() {
		return resp.Value{}, ctx.Err()
	}
	if reply.Kind == resp.Error {
		err = errors.New(reply.Text())
	}
	return reply, err
}
