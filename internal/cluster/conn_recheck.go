package cluster

import (
	"context"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/resp"
)

const recheckInterval = 500 * time.Millisecond

// recheck keeps true what was established when the connection was opened: its
// login and, outside cluster mode, the node's role. It returns when ctx ends.
func (c *conn) recheck(ctx context.Context) {
	m, n := c.manager, c.manager.node
	// A demoted primary keeps its connections and answers reads. Each connection is
	// checked, because those to one name may have reached different nodes.
	needsPrimary := n.cluster.identity.Load().Standalone && m.kind != ReplicaConn
	for backoff.Sleep(ctx, recheckInterval) {
		if login := n.config.Dialer.credentials(); login != c.login {
			c.logInAgain(ctx, login)
		}
		if needsPrimary {
			if reply, ok := c.query(ctx, "HELLO", "3"); ok && parseHello(reply).replica {
				n.cluster.reconnect(n, ErrReplica)
			}
		}
	}
}

// logInAgain sends AUTH on the live connection. Services whose passwords are
// short-lived tokens close a connection that does not. A failed AUTH leaves the
// old login in force, and is repeated until the node accepts the new password.
func (c *conn) logInAgain(ctx context.Context, login credentials) {
	n := c.manager.node
	reply, ok := c.query(ctx, login.auth()...)
	switch {
	case !ok:
	case reply.Kind != resp.Error:
		c.login = login
	default:
		if last := n.rejectedLogin.Swap(&login); last == nil || *last != login {
			n.log.Warn("a node rejects the new password; open connections keep their old login", "cause", replyError(reply).Error())
		}
	}
}

// query runs one command, if c is the connection in use, and reports whether it got a reply.
func (c *conn) query(ctx context.Context, words ...string) (resp.Value, bool) {
	m := c.manager
	m.mu.Lock()
	inUse := m.conn == c
	m.mu.Unlock()
	if !inUse {
		return resp.Value{}, false
	}
	// A node that is busy with a script still answers HELLO and AUTH. PING comes
	// first so that such an answer does not count as the connection's firstSuccess.
	replies, err := m.query(ctx, []Command{{Head: ping}, newCommand(words...)})
	if err != nil {
		return resp.Value{}, false
	}
	return replies[1].Reply, true
}
