package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
)

const recheckInterval = 500 * time.Millisecond

var helloCommand = newCommand("HELLO", "3")

// recheck logs in again when the password changes and, outside cluster mode, checks
// that the node is still a primary. It returns when ctx ends.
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
			if answered, ok := c.query(ctx, helloCommand); ok && parseHello(answered.Reply).replica {
				n.cluster.Reconnect(n, ErrReplica)
			}
		}
	}
}

var errNoAuthReply = errors.New("it did not reply to AUTH, which is how Redis 8 rejects a pipelined login")

// logInAgain sends AUTH on the live connection. Services whose passwords are
// short-lived tokens close a connection that does not. A failed AUTH leaves the
// old login in force, and is repeated until the node accepts the new password.
func (c *conn) logInAgain(ctx context.Context, login credentials) {
	auth := newCommand(login.auth()...)
	auth.Checked = true // Redis 8 sends no reply to a failed AUTH while other output is waiting.
	answered, ok := c.query(ctx, auth, Marker)
	if !ok {
		return
	}
	cause := errNoAuthReply
	switch {
	case answered.Miscounted:
	case answered.Failed():
		cause = ErrorOf(answered.Reply)
	default:
		c.login = login
		return
	}
	n := c.manager.node
	if last := n.rejectedLogin.Swap(&login); last == nil || *last != login {
		n.log.Warn("a node rejects the new password; open connections keep their old login", "cause", cause.Error())
	}
}

// query runs commands, if c is the connection in use, and returns the first with its reply.
func (c *conn) query(ctx context.Context, commands ...WireCommand) (_ WireCommand, ok bool) {
	m := c.manager
	m.mu.Lock()
	inUse := m.conn == c
	m.mu.Unlock()
	if !inUse {
		return WireCommand{}, false
	}
	// A node that is busy with a script still answers HELLO and AUTH. PING comes
	// first so that such an answer does not count as the connection's firstSuccess.
	replies, err := m.query(ctx, append([]WireCommand{{Head: ping}}, commands...))
	if err != nil {
		return WireCommand{}, false
	}
	return replies[1], true
}
