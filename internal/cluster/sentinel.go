package cluster

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// Sentinel says which primary to ask the sentinels for, and how to log in to them.
type Sentinel struct {
	// Primary is the name under which the sentinels monitor it.
	Primary string
	// With no User and no Password, the sentinels are tried without a login, and
	// then with that of the nodes.
	User     string
	Password func() string
}

var (
	// ErrNotSentinel reports that a data node was given where a sentinel is expected.
	ErrNotSentinel = errors.New("it is a data node, not a sentinel: with --sentinel-primary, --seeds names the sentinels, usually on port 26379")
	// ErrUnknownPrimary reports that a sentinel does not know Sentinel.Primary.
	ErrUnknownPrimary = errors.New("it monitors no primary of the name in --sentinel-primary")
	// ErrSentinelLogin is appended to a sentinel's refusal of the login.
	ErrSentinelLogin = errors.New("check --sentinel-user, and --sentinel-password-file or SLOTGATE_SENTINEL_PASSWORD")
)

// dialSentinel is Dialer.dial for a sentinel.
func (d *Dialer) dialSentinel(ctx context.Context, to endpoint, commands ...WireCommand) (*SyncConn, []resp.Value, error) {
	login := currentCredentials(d.Sentinel.User, d.Sentinel.Password)
	s, replies, err := d.dial(ctx, to, login, commands...)
	if errors.Is(err, errNoPassword) && d.credentials() != login {
		s, replies, err = d.dial(ctx, to, d.credentials(), commands...)
	}
	reply, _ := errors.AsType[ReplyError](err)
	switch {
	case errors.Is(err, errNoPassword):
		return nil, nil, &RefusedError{fmt.Errorf("NOAUTH the sentinel wants a password: %w", ErrSentinelLogin)}
	case reply.Code() == "WRONGPASS":
		return nil, nil, &RefusedError{fmt.Errorf("%w For a sentinel, %w", reply, ErrSentinelLogin)}
	case err != nil:
		return nil, nil, err
	case s.hello.mode != sentinelMode:
		s.Close()
		return nil, nil, &RefusedError{ErrNotSentinel}
	}
	return s, replies, nil
}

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
func (d *Dialer) askSentinel(ctx context.Context, _ topology.Addr, to endpoint) seedAnswer {
	name := d.Sentinel.Primary
	// The epoch is read before the address. If a failover comes in between, the old
	// primary is then not paired with the new epoch.
	s, replies, err := d.dialSentinel(ctx, to,
		newCommand("SENTINEL", "MASTERS"), newCommand("SENTINEL", "GET-MASTER-ADDR-BY-NAME", name),
		newCommand("SENTINEL", "REPLICAS", name), newCommand("SENTINEL", "SENTINELS", name), newCommand("SENTINEL", "MYID"))
	if err != nil {
		return seedAnswer{err: err}
	}
	s.Close()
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
			return nil, replyError(reply)
		}
	}
	var names []string
	for _, primary := range primaries.Elems {
		names = append(names, primary.Field("name").Text())
	}
	i := slices.Index(names, name)
	if i < 0 || len(address.Elems) != 2 {
		slices.Sort(names)
		return nil, &RefusedError{fmt.Errorf("%w, %q; it monitors %q", ErrUnknownPrimary, name, names)}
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
func (d *Dialer) AskSentinels(ctx context.Context, seeds []topology.Addr) (views []SentinelView) {
	answers := d.pollSeeds(ctx, seeds, d.askSentinel).waitAll()
	for _, a := range answers {
		views = append(views, SentinelView{a.resolved, a.report, a.err, 1 + len(a.sentinel.peers)})
	}
	return views
}
