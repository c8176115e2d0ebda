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
)

// A Report is the topology as one node sees it.
type Report struct {
	*Topology
	From Addr
	// Standalone is set if the node is not in cluster mode. It is then the one shard.
	Standalone bool
	// IDs holds the ID of each node in the topology.
	IDs map[Addr]string

	epoch   uint64 // grows with each failover
	healthy bool   // the node is in touch with the cluster and sees it serve
}

// reportQuery asks for a Report. CLUSTER SLOTS is deprecated in Redis, but
// CLUSTER SHARDS can leave out a shard's slots after a failover in 7.2.
var reportQuery = []Command{
	{Head: resp.NewHead("CLUSTER", "SLOTS")},
	{Head: resp.NewHead("CLUSTER", "INFO")},
}

// parseReport reads the replies of the node at from to reportQuery.
func parseReport(slots, info resp.Value, from Addr) (*Report, error) {
	report := &Report{From: from, IDs: map[Addr]string{}}
	d := new(draft)
	switch {
	case slots.Kind == resp.Error && strings.Contains(slots.Text(), "cluster support disabled"):
		report.Standalone = true
		d.assign(Range{0, NumSlots - 1}, Shard{Primary: from})
	case slots.Kind == resp.Error:
		return nil, replyError(slots)
	case slots.Kind != resp.List:
		return nil, errors.New("CLUSTER SLOTS did not answer with a list")
	}
	for i, entry := range slots.Elems {
		if err := report.addRange(d, entry.Elems); err != nil {
			return nil, fmt.Errorf("entry %d of CLUSTER SLOTS: %w", i, err)
		}
	}
	report.Topology = d.finish()

	// CLUSTER INFO only helps to tell stale reports, so it may be refused.
	fields := ParseInfo(info.Text())
	report.epoch, _ = strconv.ParseUint(fields["cluster_current_epoch"], 10, 64)
	report.healthy = fields["cluster_state"] == "ok"
	return report, nil
}

// addRange reads a first slot, a last slot, a primary and any replicas.
func (r *Report) addRange(d *draft, entry []resp.Value) error {
	if len(entry) < 3 || entry[0].Kind != resp.Integer || entry[1].Kind != resp.Integer {
		return errors.New("it is not two slots and a node")
	}
	first, last := entry[0].Int, entry[1].Int
	if first < 0 || first > last || last >= NumSlots || len(d.Shards) >= NumSlots {
		return fmt.Errorf("slots %d to %d are no range", first, last)
	}
	primary, ok := r.addNode(entry[2])
	if !ok {
		return nil // The slots stay uncovered until the node has an address.
	}
	shard := Shard{Primary: primary}
	for _, node := range entry[3:] {
		if replica, ok := r.addNode(node); ok {
			shard.Replicas = append(shard.Replicas, replica)
		}
	}
	slices.SortFunc(shard.Replicas, Addr.Compare)
	d.assign(Range{Slot(first), Slot(last)}, shard)
	return nil
}

// addNode reads a host, a port and, if they are there, an ID and further names.
func (r *Report) addNode(node resp.Value) (Addr, bool) {
	var parts [4]resp.Value
	copy(parts[:], node.Elems)
	host, port, id, names := cmp.Or(parts[0].Text(), r.From.Host), parts[1].Int, parts[2].Text(), parts[3]
	if host == UnknownHost {
		host = names.Field("ip").Text()
	}
	if host == "" || port < 1 || port > math.MaxUint16 {
		return Addr{}, false
	}
	addr := Addr{host, int(port)}
	r.IDs[addr] = id
	return addr, true
}

// ParseInfo returns the fields of a reply to INFO or CLUSTER INFO.
func ParseInfo(text string) map[string]string {
	fields := map[string]string{}
	for line := range strings.Lines(text) {
		if name, value, ok := strings.Cut(strings.TrimSpace(line), ":"); ok {
			fields[name] = value
		}
	}
	return fields
}
