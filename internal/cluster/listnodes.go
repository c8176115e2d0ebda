package cluster

import (
	"context"

	"github.com/slotgate/slotgate/internal/resp"
)

var nodesQuery = []Command{{Head: resp.NewHead("CLUSTER", "NODES")}}

// ListNodes returns the node's reply to CLUSTER NODES, which package survey
// reads. Routing does not need it, so the server's user may lack the right.
func (n *Node) ListNodes(ctx context.Context) (string, error) {
	replies, err := n.query(ctx, ReadConn, nodesQuery)
	if err != nil {
		return "", err
	}
	reply := replies[0].Reply
	if reply.Kind == resp.Error {
		return "", replyError(reply)
	}
	return reply.Text(), nil
}
