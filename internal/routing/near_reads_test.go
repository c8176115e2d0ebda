package routing

import (
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

func TestNearReads(t *testing.T) {
	spec, now := &CommandSpec{ReturnsTTL: true}, time.Now()
	finish := func(conn cluster.ConnKind, err *Error) func(*nearReads, *Command) {
		return func(n *nearReads, c *Command) {
			c.Reply, c.Err, c.done = resp.Value{Kind: resp.String, Bytes: []byte("v"), Int: -1}, err, true
			c.Tracked = conn == cluster.TrackingConn
			n.record(c, now)
		}
	}
	for name, tc := range map[string]struct {
		endFill func(*nearReads, *Command)
		// What the read that waited gets, and then a later read.
		waiter, later nearResult
	}{
		"a tracked fill is cached":           {finish(cluster.TrackingConn, nil), nearHit, nearHit},
		"a replica's reply is only shared":   {finish(cluster.ReplicaConn, nil), nearHit, nearSend},
		"after a failure the waiter fills":   {finish(cluster.ReadConn, errDeadline), nearSend, nearWait},
		"also after a panic left the filler": {func(n *nearReads, _ *Command) { n.reset() }, nearSend, nearWait},
	} {
		cache := nearcache.New(nearcache.Config{Bytes: 1 << 20, MaxAge: time.Minute})
		first := nearReads{cache: cache, cluster: cluster.New(cluster.Config{})}
		second := first
		reads := pointers(newCall(spec.Command(EventualRead, words("k")), spec.Command(EventualRead, words("k")), spec.Command(EventualRead, words("k"))))
		_, filler := first.lookup(reads[0], now)
		_, waiter := second.lookup(reads[1], now)
		if filler != nearSend || waiter != nearWait {
			t.Fatalf("%s: the first two reads got %d and %d", name, filler, waiter)
		}
		tc.endFill(&first, reads[0])
		second.poll(now, func(_ *Command, _ resp.Value, result nearResult) { waiter = result })
		if _, later := second.lookup(reads[2], now); waiter != tc.waiter || later != tc.later {
			t.Errorf("%s: the waiter got %d, and a later read %d", name, waiter, later)
		}
	}
}
