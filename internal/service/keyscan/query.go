package keyscan

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
)

var (
	infoServer   = [][]byte{[]byte("INFO"), []byte("server")}
	clusterInfo  = [][]byte{[]byte("CLUSTER"), []byte("INFO")}
	clusterNodes = [][]byte{[]byte("CLUSTER"), []byte("NODES")}
)

// inspect asks a node for its state. An error names slot.
func (p *page) inspect(ctx context.Context, node *cluster.Node, slot topology.Slot) (*nodeState, error) {
	replies, err := p.Send(ctx, node, p.deadline, infoServer, clusterNodes)
	if err != nil {
		return nil, locate(err, node, slot)
	}
	state, err := readState(replies[0], replies[1], node.Addr)
	return state, locate(err, node, slot)
}

// A scanReply is the reply to one SCAN, and the node's state around it.
type scanReply struct {
	before, after *nodeState
	position      uint64
	keys          []resp.Value
}

func (p *page) sendScan(ctx context.Context, pass *pass, count int) (*scanReply, error) {
	scan := [][]byte{
		[]byte("SCAN"), strconv.AppendUint(nil, pass.position, 10),
		[]byte("MATCH"), pattern(p.cursor.prefix),
		[]byte("COUNT"), strconv.AppendInt(nil, int64(count), 10),
	}
	replies, err := p.Send(ctx, p.node, p.deadline, infoServer, clusterNodes, scan, clusterNodes, clusterInfo)
	if err != nil {
		return nil, locate(err, p.node, pass.anySlot())
	}
	var reply scanReply
	var errBefore, errAfter, errScan error
	reply.before, errBefore = readState(replies[0], replies[1], p.node.Addr)
	reply.position, reply.keys, errScan = readScan(replies[2])
	reply.after, errAfter = readState(replies[0], replies[3], p.node.Addr)
	return &reply, locate(cmp.Or(errBefore, errScan, errAfter, checkServing(replies[4])), p.node, pass.anySlot())
}

// checkServing reads the reply to clusterInfo. A primary that is cut off from the
// others refuses commands on keys but not SCAN, although it may have been replaced.
func checkServing(info resp.Value) error {
	if resp.ParseInfo(info.Text())["cluster_state"] == "fail" {
		return &routing.Error{Cause: routing.ClusterDown, Err: errors.New("the node reports that the cluster is down")}
	}
	return nil
}

// pattern returns the MATCH pattern of the keys that begin with prefix.
func pattern(prefix []byte) []byte {
	var escaped []byte
	for _, b := range prefix {
		if bytes.IndexByte([]byte(`*?[]\`), b) >= 0 {
			escaped = append(escaped, '\\')
		}
		escaped = append(escaped, b)
	}
	return append(escaped, '*')
}

func readScan(reply resp.Value) (position uint64, keys []resp.Value, err error) {
	if reply.Kind == resp.Error {
		return 0, nil, refusal("SCAN", reply)
	}
	if len(reply.Elems) == 2 {
		if position, err := strconv.ParseUint(reply.Elems[0].Text(), 10, 64); err == nil {
			return position, reply.Elems[1].Elems, nil
		}
	}
	return 0, nil, errors.New("the reply to SCAN is not a cursor and a list of keys")
}

// readState reads the replies to infoServer and clusterNodes. A node that is
// not in cluster mode owns every slot. The embedded store has no INFO server,
// and needs none, because its first SCAN returns all keys.
func readState(info, nodes resp.Value, addr topology.Addr) (state *nodeState, err error) {
	fields := resp.ParseInfo(info.Text())
	switch mode := cmp.Or(fields["redis_mode"], fields["server_mode"]); {
	case info.Kind == resp.Error && !strings.Contains(info.Text(), "not supported"):
		return nil, refusal("INFO", info)
	case nodes.Kind != resp.Error:
		if state, err = parseNodeState(nodes.Text(), addr); err != nil {
			return nil, err
		}
	case mode == "standalone":
		state = &nodeState{stable: allSlots()}
	default:
		return nil, refusal("CLUSTER NODES", nodes)
	}
	state.process = fingerprintOf(fields["run_id"])
	return state, nil
}

func refusal(command string, reply resp.Value) error {
	// The rest of an "unknown command" error repeats the prefix, which must stay out of logs.
	text, _, _ := bytes.Cut(reply.Bytes, []byte(", with args beginning with"))
	return fmt.Errorf("a scan needs %s, which the node refused: %w", command, cluster.ReplyError(text))
}

// locate returns err as a *routing.Error that names the node and the slot.
func locate(err error, node *cluster.Node, slot topology.Slot) error {
	if err == nil {
		return nil
	}
	located := routing.Error{Cause: routing.Refused, Err: err}
	if routed, ok := errors.AsType[*routing.Error](err); ok {
		located = *routed
	}
	located.Node, located.Slot = node, slot
	return &located
}
