package cluster

import (
	"context"

	"github.com/slotgate/slotgate/internal/resp"
)

var membersQuery = []Command{{Head: resp.NewHead("CLUSTER", "NODES")}}

// ListMembers returns the node's reply to CLUSTER NODES, which package survey
// reads. Routing does not need it, so the server's user may lack the right.
func (n *Node) ListMembers(ctx context.Context) (string, error) {
	replies, err := n.ask(ctx, Main, membersQuery)
	if err != nil {
		return "", err
	}
	reply := replies[0].Reply
	if reply.Kind == resp.Error {
		return "", replyError(reply)
	}
	return reply.Text(), nil
}
