package discovery

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// ErrUnknownPrimary reports that a sentinel does not know the name of the primary.
var ErrUnknownPrimary = errors.New("it monitors no primary of the name in --sentinel-primary")

// sentinelInfo is what a sentinel says about itself and the others.
type sentinelInfo struct {
	id    string
	peers map[topology.Addr]string // the IDs of the other sentinels of the primary
	// ids holds the IDs of all sentinels and nodes that it knows. Many deployments
	// use the same name for their primary, but they share no ID.
	ids []string
}

func (s sentinelInfo) namesAny(ids []string) bool {
	return slices.ContainsFunc(s.ids, func(id string) bool { return slices.Contains(ids, id) })
}

// askSentinel asks one sentinel for the primary and its replicas.
func (d dialer) askSentinel(ctx context.Context, _ topology.Addr, to cluster.Endpoint) seedAnswer {
	name := d.Sentinel.Primary
	// The epoch is read before the address. If a failover comes in between, the old
	// primary is then not paired with the new epoch.
	replies, err := d.AskSentinel(ctx, to,
		[]string{"SENTINEL", "MASTERS"}, []string{"SENTINEL", "GET-MASTER-ADDR-BY-NAME", name},
		[]string{"SENTINEL", "REPLICAS", name}, []string{"SENTINEL", "SENTINELS", name}, []string{"SENTINEL", "MYID"})
	if err != nil {
		return seedAnswer{err: err}
	}
	report, err := parseSentinelReport(name, replies[0], replies[1], replies[2])
	if err != nil {
		return seedAnswer{err: err}
	}
	info := sentinelInfo{peers: map[topology.Addr]string{}}
	if replies[4].Kind != resp.Error {
		info.id = replies[4].Text()
	}
	for _, peer := range replies[3].Elems {
		if addr, ok := parseInstance(peer); ok {
			info.peers[addr] = peer.Field("runid").Text()
		}
	}
	info.ids = slices.AppendSeq(slices.AppendSeq([]string{info.id}, maps.Values(info.peers)), maps.Values(report.IDs))
	info.ids = slices.DeleteFunc(info.ids, func(id string) bool { return id == "" })
	return seedAnswer{report: report, sentinel: info}
}

// parseSentinelReport reads the replies to SENTINEL MASTERS, GET-MASTER-ADDR-BY-NAME
// and REPLICAS. During a failover, the second is the first to name the new primary.
func parseSentinelReport(name string, primaries, address, replicas resp.Value) (*topology.Report, error) {
	for _, reply := range []resp.Value{primaries, address} {
		if reply.Kind == resp.Error {
			return nil, cluster.ErrorOf(reply)
		}
	}
	var names []string
	for _, primary := range primaries.Elems {
		names = append(names, primary.Field("name").Text())
	}
	i := slices.Index(names, name)
	if i < 0 || len(address.Elems) != 2 {
		slices.Sort(names)
		return nil, &cluster.RefusedError{Err: fmt.Errorf("%w, %q; it monitors %q", ErrUnknownPrimary, name, names)}
	}
	primary, ok := parseHostPort(address.Elems[0], address.Elems[1])
	if !ok {
		return nil, errors.New("the sentinel gave no valid address for the primary")
	}
	shard, ids := topology.Shard{Primary: primary}, map[topology.Addr]string{}
	for _, instance := range append([]resp.Value{primaries.Elems[i]}, replicas.Elems...) {
		if addr, ok := parseInstance(instance); ok {
			ids[addr] = instance.Field("runid").Text()
			if flags := instance.Field("flags").Text(); addr != primary && strings.Contains(flags, "slave") && !strings.Contains(flags, "_down") {
				shard.Replicas = append(shard.Replicas, addr)
			}
		}
	}
	slices.SortFunc(shard.Replicas, topology.Addr.Compare)
	report := topology.StandaloneReport(shard)
	report.IDs = ids
	report.Epoch, _ = strconv.ParseUint(primaries.Elems[i].Field("config-epoch").Text(), 10, 64)
	return report, nil
}

// parseInstance reads the address from a sentinel's description of a node or a sentinel.
func parseInstance(fields resp.Value) (topology.Addr, bool) {
	return parseHostPort(fields.Field("ip"), fields.Field("port"))
}

func parseHostPort(host, port resp.Value) (topology.Addr, bool) {
	number, err := topology.ParsePort(port.Text())
	return topology.Addr{Host: host.Text(), Port: number}, err == nil && len(host.Bytes) > 0
}

// newestPrimary returns the sentinels' report with the highest epoch, and how many
// name its primary. Among equals, the majority wins, and then current.
func (c seedCluster) newestPrimary(current topology.Addr) (best *topology.Report, agree int) {
	votes := map[topology.Addr]int{}
	for _, a := range c {
		votes[a.report.From]++
	}
	for _, a := range c {
		r, count := a.report, votes[a.report.From]
		if best == nil || r.Epoch > best.Epoch || r.Epoch == best.Epoch && (count > agree || count == agree && r.From == current) {
			best, agree = r, count
		}
	}
	return best, agree
}

// A SentinelView is what one sentinel says, for diagnosis.
type SentinelView struct {
	Addr   topology.Addr
	Report *topology.Report // nil if Err is set
	Err    error
	// Sentinels is how many sentinels of the primary it knows, itself included.
	Sentinels int
}

// AskSentinels returns the view of each address of the seeds, which are sentinels.
func AskSentinels(ctx context.Context, via *cluster.Dialer, seeds []topology.Addr) (views []SentinelView) {
	d := dialer{via}
	answers := d.pollSeeds(ctx, seeds, d.askSentinel).waitAll()
	for _, a := range answers {
		views = append(views, SentinelView{a.resolved, a.report, a.err, 1 + len(a.sentinel.peers)})
	}
	return views
}
