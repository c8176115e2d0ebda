package cluster

import (
	"net"
	"slices"
	"strconv"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/resp"
)

const (
	probeInterval = 500 * time.Millisecond
	// primaryPing is how often, by default, an idle primary pings its replicas.
	primaryPing = 10 * time.Second
)

// replication is what a node last reported about its copy of the data.
type replication struct {
	zone string
	// ids name the data set: its current replication ID, and the one before a failover.
	ids [2]string
	// source is the address of a replica's primary.
	source string
	// synced is when the copy was last known to be current: zero if it never
	// was, if it is being loaded, or if the node is not a replica.
	synced time.Time
}

var replicationQuery = []WireCommand{{Head: resp.NewHead("INFO", "server", "persistence", "replication")}}

func parseReplication(info string, now time.Time) *replication {
	fields := resp.ParseInfo(info)
	r := &replication{
		zone: fields["availability_zone"], ids: [2]string{fields["master_replid"], fields["master_replid2"]},
		source: net.JoinHostPort(fields["master_host"], fields["master_port"]),
	}
	if fields["role"] != "slave" || fields["loading"] == "1" {
		return r
	}
	field, allowance := "master_link_down_since_seconds", time.Duration(0)
	if fields["master_link_status"] == "up" {
		// A link that silently lost its peer stays "up" for a minute.
		field, allowance = "master_last_io_seconds_ago", primaryPing
	}
	if seconds, err := strconv.Atoi(fields[field]); err == nil && seconds >= 0 {
		r.synced = now.Add(-max(0, time.Duration(seconds)*time.Second-allowance))
	}
	return r
}

// probe keeps n.replication current from the first EVENTUAL read on, so that
// a server without such reads has no connections to replicas.
func (n *Node) probe(kind ConnKind) {
	for warned := false; ; {
		replies, err := n.query(n.ctx, kind, replicationQuery)
		if err == nil {
			reply := replies[0].Reply
			n.replication.Store(parseReplication(reply.Text(), time.Now()))
			if reply.Kind == resp.Error && IsRefused(ErrorOf(reply)) && !warned {
				n.warn("a node refuses INFO, so it gets no replica reads", ErrorOf(reply))
				warned = true
			}
		}
		if !backoff.Sleep(n.ctx, probeInterval) {
			return
		}
	}
}

// probed returns what the node last reported, or nil if it has not yet.
func (n *Node) probed(kind ConnKind) *replication {
	n.probing.Do(func() { n.cluster.tasks.Go(func() { n.probe(kind) }) })
	return n.replication.Load()
}

// CanServeReads reports whether n may answer reads for primary: it answers,
// and holds a copy that is at most Config.MaxReplicaLag behind.
func (n *Node) CanServeReads(primary *Node, now time.Time) bool {
	n.manager(ReplicaConn).open() // The probe may use another kind, from when n was a primary.
	r := n.probed(ReplicaConn)
	if r == nil || r.synced.IsZero() || n.ConnState(ReplicaConn) > Silent {
		return false
	}
	if n.cluster.identity.Load().Standalone && !r.follows(primary) {
		if r.source != primary.Addr.String() && !n.strayLogged.Swap(true) {
			n.log.Warn("a replica follows another primary, so it gets no reads", "primary", r.source)
		}
		return false
	}
	// While the primary is down it takes no writes, so the lag does not grow.
	if m := primary.manager(ReadConn); m.get() > Silent {
		m.mu.Lock()
		now = m.since
		m.mu.Unlock()
	}
	return now.Sub(r.synced) <= n.config.MaxReplicaLag+probeInterval
}

// follows reports whether a replica holds the data of primary. Outside cluster mode it
// can be pointed at any node, and nothing in its replies shows that.
func (r *replication) follows(primary *Node) bool {
	if known := primary.probed(ReadConn); known != nil && known.ids[0] != "" {
		return slices.Contains(known.ids[:], r.ids[0])
	}
	return r.source == primary.Addr.String()
}

// LongestLag returns how far behind a replica can be that CanServeReads accepts. A silently
// broken replication link is noticed late, and INFO counts in whole seconds.
func (c *Config) LongestLag() time.Duration {
	return c.MaxReplicaLag + primaryPing + probeInterval + time.Second
}

// Zone returns the zone that the node reports, if any, asking on a connection of kind.
func (n *Node) Zone(kind ConnKind) string {
	if r := n.probed(kind); r != nil {
		return r.zone
	}
	return ""
}
