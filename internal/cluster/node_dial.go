package cluster

import (
	"context"
	"errors"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// dial opens a connection of a kind, and checks who answers before any caller's
// command can be sent on it. Addresses are reused, so they prove nothing.
func (n *Node) dial(ctx context.Context, kind ConnKind) (*SyncConn, error) {
	s, err := n.dialEndpoint(ctx, kind, endpointOf(n.Addr))
	if isWrongName(err) && n.askForHostname(ctx) {
		s, err = n.dialEndpoint(ctx, kind, endpointOf(n.Addr))
	}
	if !errors.Is(err, ErrReplica) {
		return s, err
	}
	// The name may lead to the primary and its replicas alike.
	if addrs := n.config.Dialer.Resolve(ctx, n.Addr); len(addrs) > 1 {
		for _, addr := range addrs {
			if s, err := n.dialEndpoint(ctx, kind, Endpoint{addr, n.Addr.Host}); err == nil {
				return s, nil
			}
		}
	}
	return nil, err
}

func (n *Node) dialEndpoint(ctx context.Context, kind ConnKind, to Endpoint) (*SyncConn, error) {
	ours, dialer := n.cluster.identity.Load(), n.config.Dialer
	commands := []WireCommand{slotsCommand}
	if !ours.Standalone || kind != ReplicaConn { // Only cluster mode has READONLY.
		commands = append(commands, kind.setup()...)
	}
	s, replies, err := dialer.dial(ctx, to, dialer.credentials(), commands...)
	if err != nil {
		return nil, err
	}
	if err = checkNode(ours, s.hello, replies[0], n.Addr, kind); err == nil {
		err = checkSetup(replies[1:])
	}
	if err != nil {
		s.Close()
		return nil, err
	}
	return s, nil
}

// checkNode returns an error unless the node that gave these replies to HELLO and
// CLUSTER SLOTS belongs to our cluster, in a role that suits the connection.
func checkNode(ours *topology.Report, node hello, slots resp.Value, addr topology.Addr, kind ConnKind) error {
	if ours.Standalone && node.mode != clusterMode && node.mode != sentinelMode {
		// In cluster mode the role needs no check, since a replica answers MOVED.
		if node.replica && kind != ReplicaConn {
			return ErrReplica
		}
		return nil
	}
	report, err := parseReport(node, slots, resp.Value{}, addr)
	switch {
	case errors.Is(err, ErrSentinel):
		return &StrangerError{topology.StandaloneReport(topology.Shard{Primary: addr})}
	case err != nil:
		return err
	case !ours.SameCluster(report):
		return &StrangerError{report}
	}
	return nil
}

// A setupError is a node's refusal of a command that one kind of connection
// needs. The node is healthy, and its other connections work.
type setupError struct{ ReplyError }

func (e setupError) Unwrap() error { return e.ReplyError }

func isSetupRefused(err error) bool { return errors.As(err, new(setupError)) }

// retryRefusedSetupAfter is how long a node's refusal of a setup command is remembered.
const retryRefusedSetupAfter = 30 * time.Second

func checkSetup(replies []resp.Value) error {
	for _, reply := range replies {
		if refusesCommand(reply) {
			return &RefusedError{setupError{ReplyError(reply.Bytes)}}
		} else if reply.Kind == resp.Error {
			return ErrorOf(reply)
		}
	}
	return nil
}

// setupRefusedMessage says what is lost on a node that refuses the kind's setup.
func (kind ConnKind) setupRefusedMessage() string {
	switch kind {
	case ReplicaConn:
		return "a node refuses READONLY, so it gets no replica reads"
	case TrackingConn:
		return "a node refuses CLIENT TRACKING, so the near cache is off for its keys, and callers' local caches keep none"
	default:
		return "a node refuses MULTI or EXEC, so transactions fail on it"
	}
}

// dialFailedMessage returns the log message for a failed dial.
func dialFailedMessage(err error) string {
	switch {
	case errors.As(err, new(*StrangerError)):
		return "a stranger answers at a node's address; nothing is sent to it"
	case errors.Is(err, ErrReplica):
		return "the primary's address leads to a replica; nothing is sent to it"
	}
	return "a node cannot be reached"
}
