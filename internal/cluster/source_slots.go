package cluster

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/resp"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// reportQuery asks for a Report. CLUSTER SLOTS is deprecated in Redis, but
// CLUSTER SHARDS can leave out a shard's slots after a failover in 7.2.
var reportQuery = []Command{
	{Head: resp.NewHead("CLUSTER", "SLOTS")},
	{Head: resp.NewHead("CLUSTER", "INFO")},
}

// parseReport reads the replies of the node at from to reportQuery.
func parseReport(slots, info resp.Value, from topology.Addr) (*topology.Report, error) {
	report := &topology.Report{From: from, IDs: map[topology.Addr]string{}}
	d := new(topology.Builder)
	switch {
	case slots.Kind == resp.Error && strings.Contains(slots.Text(), "cluster support disabled"):
		report.Standalone = true
		d.Assign(topology.Range{First: 0, Last: topology.NumSlots - 1}, topology.Shard{Primary: from})
	case slots.Kind == resp.Error:
		return nil, replyError(slots)
	case slots.Kind != resp.List:
		return nil, errors.New("CLUSTER SLOTS did not answer with a list")
	}
	for i, entry := range slots.Elems {
		if err := addRange(report, d, entry.Elems); err != nil {
			return nil, fmt.Errorf("entry %d of CLUSTER SLOTS: %w", i, err)
		}
	}
	report.Topology = d.Build()

	// CLUSTER INFO only helps to tell stale reports, so it may be refused.
	fields := resp.ParseInfo(info.Text())
	report.Epoch, _ = strconv.ParseUint(fields["cluster_current_epoch"], 10, 64)
	report.Healthy = fields["cluster_state"] == "ok"
	return report, nil
}

// addRange reads a first slot, a last slot, a primary and any replicas.
func addRange(r *topology.Report, d *topology.Builder, entry []resp.Value) error {
	if len(entry) < 3 || entry[0].Kind != resp.Integer || entry[1].Kind != resp.Integer {
		return errors.New("it is not two slots and a node")
	}
	first, last := entry[0].Int, entry[1].Int
	if first < 0 || first > last || last >= topology.NumSlots || len(d.Shards) >= topology.NumSlots {
		return fmt.Errorf("slots %d to %d are no range", first, last)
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
	d.Assign(topology.Range{First: topology.Slot(first), Last: topology.Slot(last)}, shard)
	return nil
}

// addNode reads a host, a port and, if they are there, an ID and further names.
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
	return addr, true
}
