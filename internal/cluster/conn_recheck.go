package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/resp"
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
			if reply, ok := c.query(ctx, helloCommand); ok && parseHello(reply).replica {
				n.cluster.reconnect(n, ErrReplica)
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
	auth.isAuth = true
	reply, ok := c.query(ctx, auth, helloCommand)
	if !ok {
		return
	}
	cause := errNoAuthReply
	switch reply.Kind {
	case resp.Status:
		c.login = login
		return
	case resp.Error:
		cause = replyError(reply)
	}
	n := c.manager.node
	if last := n.rejectedLogin.Swap(&login); last == nil || *last != login {
		n.log.Warn("a node rejects the new password; open connections keep their old login", "cause", cause.Error())
	}
}

// skipMissingAuthReply is called when a reply has been read for AUTH. Redis 8 sends
// none for a failed AUTH while other output is waiting, which would pass every later
// reply to the wrong command. So HELLO follows AUTH, and its reply is recognised here.
func (b *Batch) skipMissingAuthReply() {
	auth, hello := &b.Commands[b.Answered], &b.Commands[b.Answered+1]
	if auth.Reply.Kind == resp.Map || auth.failed() && ReplyError(auth.Reply.Bytes).Code() == "NOAUTH" {
		auth.Reply, hello.Reply = resp.Value{}, auth.Reply
		b.Answered++
	}
}

// query runs commands, if c is the connection in use, and returns the reply to the first.
func (c *conn) query(ctx context.Context, commands ...Command) (reply resp.Value, ok bool) {
	m := c.manager
	m.mu.Lock()
	inUse := m.conn == c
	m.mu.Unlock()
	if !inUse {
		return resp.Value{}, false
	}
	// A node that is busy with a script still answers HELLO and AUTH. PING comes
	// first so that such an answer does not count as the connection's firstSuccess.
	replies, err := m.query(ctx, append([]Command{{Head: ping}}, commands...))
	if err != nil {
		return resp.Value{}, false
	}
	return replies[1].Reply, true
}
