package cluster

import (
	"context"
	"slices"
	"strconv"
	"time"

	"github.com/slotgate/slotgate/internal/backoff"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A node that sends no report may have none, or may be unable to send it. So each
// TrackingConn is checked: the reply to a read follows the reports of all earlier changes.
const (
	// MaxReportDelay is how late the Tracker can be told of a change, as of FlushReports.
	MaxReportDelay = 1500 * time.Millisecond
	checkInterval  = 250 * time.Millisecond
	// refreshWhileTracking is the age at which the topology is read again. A node need not
	// report the keys of a slot that it loses.
	refreshWhileTracking = 500 * time.Millisecond
)

// FlushReports returns once the Tracker has been told of every change that was made more than
// MaxReportDelay before now. It reports all slots of each primary that has not shown that much.
func (c *Cluster) FlushReports(now time.Time) {
	oldest := c.age(now) - MaxReportDelay
	if time.Duration(c.reportedUntil.Load()) >= oldest {
		return
	}
	c.flushing.Lock()
	defer c.flushing.Unlock()
	until := c.age(time.Now())
	for _, members := range c.View().Members {
		pool := &members.Primary.pools[TrackingConn]
		for _, m := range slices.Concat(pool.first, pool.others[:]) {
			reported := m.reportedUntil.Load()
			if reported != 0 && time.Duration(reported) < oldest {
				began := c.age(time.Now())
				m.node.untrack()
				m.reportedUntil.CompareAndSwap(reported, int64(began))
			} else if reported != 0 {
				until = min(until, time.Duration(reported))
			}
		}
	}
	c.reportedUntil.Store(int64(until))
}

// age converts t to a positive duration, which an atomic can hold.
func (c *Cluster) age(t time.Time) time.Duration { return max(t.Sub(c.born), 1) }

// checkTracking advances the manager's reportedUntil for as long as its node passes checks.
// It returns when ctx ends.
func (m *connManager) checkTracking(ctx context.Context) {
	cluster := m.node.cluster
	for key := ""; backoff.Sleep(ctx, checkInterval); {
		key = cluster.keyOwnedBy(m.node, key)
		if key == "" {
			continue
		}
		sent, confirmed := time.Now(), cluster.Discovery().Confirmed
		if sent.Sub(confirmed) > refreshWhileTracking {
			cluster.Refresh()
		}
		if !m.servesKey(ctx, key) {
			continue
		}
		until := cluster.age(sent)
		if !cluster.Identity().Standalone {
			until = min(until, cluster.age(cluster.Discovery().Confirmed))
		}
		if old := m.reportedUntil.Load(); old != 0 && old < int64(until) {
			m.reportedUntil.CompareAndSwap(old, int64(until))
		}
	}
}

// servesKey reports whether the node answers a read of key. PING would not do: a primary that
// is cut off from its peers refuses reads, and goes on answering that.
func (m *connManager) servesKey(ctx context.Context, key string) bool {
	replies, err := m.query(ctx, []WireCommand{newCommand("TYPE", key)})
	if err != nil {
		return false
	}
	if !replies[0].Failed() {
		return true
	}
	switch ReplyError(replies[0].Reply.Bytes).Code() {
	case "ASK": // The slot is migrating, and the node still owns it.
		return true
	case "NOPERM": // The server's user may read only some keys, which is checked before the cluster's state.
		if m.node.cluster.Identity().Standalone {
			return true
		}
		replies, err = m.query(ctx, []WireCommand{newCommand("CLUSTER", "INFO")})
		return err == nil && resp.ParseInfo(replies[0].Reply.Text())["cluster_state"] == "ok"
	}
	return false
}

// keyOwnedBy returns a key in one of n's slots, or "" if it has none. It prefers last.
func (c *Cluster) keyOwnedBy(n *Node, last string) string {
	view := c.View()
	owns := func(key string) bool { return view.Primary(topology.SlotOf([]byte(key))) == n.Addr }
	if last != "" && owns(last) {
		return last
	}
	shard := slices.IndexFunc(view.Members, func(m Members) bool { return m.Primary == n })
	if shard < 0 || len(view.Slots(shard)) == 0 {
		return ""
	}
	for i := 0; ; i++ {
		if key := "slotgate:check:" + strconv.Itoa(i); owns(key) {
			return key
		}
	}
}
