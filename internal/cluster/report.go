package cluster

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

var (
	// CLUSTER SLOTS is deprecated in Redis, but in 7.2 CLUSTER SHARDS can leave
	// out a shard's slots after a failover.
	slotsCommand = newCommand("CLUSTER", "SLOTS")
	reportQuery  = []WireCommand{slotsCommand, newCommand("CLUSTER", "INFO")}
)

// parseReport reads the replies to reportQuery of the node at from.
func parseReport(node hello, slots, info resp.Value, from topology.Addr) (*topology.Report, error) {
	switch {
	case slots.Kind == resp.Error:
		return reportWithoutSlots(node, slots, from)
	case slots.Kind != resp.List:
		return nil, errors.New("CLUSTER SLOTS did not answer with a list")
	}
	report := &topology.Report{From: from, IDs: map[topology.Addr]string{}, Hostnames: map[topology.Addr]string{}}
	b := new(topology.Builder)
	for i, entry := range slots.Elems {
		if err := addRange(report, b, entry.Elems); err != nil {
			return nil, fmt.Errorf("entry %d of CLUSTER SLOTS: %w", i, err)
		}
	}
	report.Topology = b.Build()

	// CLUSTER INFO only helps to recognise stale reports, so it may be refused.
	fields := resp.ParseInfo(info.Text())
	report.Epoch, _ = strconv.ParseUint(fields["cluster_current_epoch"], 10, 64)
	report.Healthy = fields["cluster_state"] == "ok"
	return report, nil
}

// reportWithoutSlots handles an error reply to CLUSTER SLOTS. Services word their
// refusals in many ways, so the mode in HELLO decides whether the node is one shard.
func reportWithoutSlots(node hello, reply resp.Value, from topology.Addr) (*topology.Report, error) {
	switch {
	case node.mode == sentinelMode:
		return nil, &RefusedError{ErrSentinel}
	case !refusesCommand(reply):
		return nil, ErrorOf(reply)
	case node.mode == clusterMode:
		return nil, &RefusedError{fmt.Errorf("%w; %w", ReplyError(reply.Bytes), ErrSlotsDenied)}
	}
	return topology.StandaloneReport(topology.Shard{Primary: from}), nil
}

// addRange reads a first slot, a last slot, a primary and any replicas.
func addRange(r *topology.Report, b *topology.Builder, entry []resp.Value) error {
	if len(entry) < 3 || entry[0].Kind != resp.Integer || entry[1].Kind != resp.Integer {
		return errors.New("it is not two slots and a node")
	}
	first, last := entry[0].Int, entry[1].Int
	if first < 0 || first > last || last >= topology.NumSlots || len(b.Shards) >= topology.NumSlots {
		return fmt.Errorf("slots %d to %d are not a valid range", first, last)
	}
	primary, ok := addNode(r, entry[2])
	if !ok {
		return nil // The slots stay uncovered until the node has an address.
	}
	shard := topology.Shard{Primary: primary}
	for _, node := range entry[3:] {
		if replica, ok := addNode(r, node); ok {
			shard.Replicas = append(shard.Replicas, replica)
		}
	}
	slices.SortFunc(shard.Replicas, topology.Addr.Compare)
	b.Assign(topology.Range{First: topology.Slot(first), Last: topology.Slot(last)}, shard)
	return nil
}

// addNode reads a host, a port and, if present, an ID and a map of other names.
func addNode(r *topology.Report, node resp.Value) (topology.Addr, bool) {
	var parts [4]resp.Value
	copy(parts[:], node.Elems)
	host, port, id, names := cmp.Or(parts[0].Text(), r.From.Host), parts[1].Int, parts[2].Text(), parts[3]
	if host == topology.UnknownHost {
		host = names.Field("ip").Text()
	}
	if host == "" || port < 1 || port > math.MaxUint16 {
		return topology.Addr{}, false
	}
	addr := topology.Addr{Host: host, Port: int(port)}
	r.IDs[addr] = id
	if hostname := names.Field("hostname").Text(); hostname != "" {
		r.Hostnames[addr] = hostname
	}
	return addr, true
}

// AskSeed returns the topology of the data node at to, which is an address of seed.
func (d *Dialer) AskSeed(ctx context.Context, seed topology.Addr, to Endpoint) (*topology.Report, error) {
	s, replies, err := d.dial(ctx, to, d.credentials(), reportQuery...)
	if reply, _ := errors.AsType[ReplyError](err); reply.Code() == "WRONGPASS" && d.isOpenSentinel(ctx, to) {
		err = &RefusedError{ErrSentinel}
	}
	if err != nil {
		return nil, err
	}
	s.Close()
	report, err := parseReport(s.hello, replies[0], replies[1], to.Addr)
	d.NoteHostnames(report)
	switch {
	case err != nil || !report.Standalone:
		return report, err
	case s.hello.replica:
		return nil, ErrReplica
	}
	// It is known by its name, which is in its certificate and follows a failover.
	return topology.StandaloneReport(topology.Shard{Primary: seed}), nil
}

// Report asks the node for its topology, and returns nil if that fails.
func (n *Node) Report(ctx context.Context) *topology.Report {
	replies, err := n.query(ctx, ReadConn, append(slices.Clip(reportQuery), helloCommand))
	if err != nil {
		return nil
	}
	node := parseHello(replies[2].Reply)
	report, _ := parseReport(node, replies[0].Reply, replies[1].Reply, n.Addr)
	n.config.Dialer.NoteHostnames(report)
	if report != nil && node.replica && report.Role(n.Addr) == "primary" {
		// The address has been pointed at the new primary, as managed services do.
		n.cluster.Reconnect(n, ErrReplica)
	}
	return report
}
