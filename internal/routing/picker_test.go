package routing

import (
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/routing/nearcache"
)

func TestPick(t *testing.T) {
	withCalmCluster(t, func(t *testing.T, c *cluster.Cluster) {
		var p picker
		p.begin(c.View(), time.Now())
		key := words("k")
		owner := c.View().Members[c.View().Owner(topology.SlotOf(key[0]))].Primary
		other := c.Node(topology.Addr{Host: "node", Port: 9})
		with := func(c Command, state retryState) Command {
			c.retry = &state
			return c
		}
		read, write := UserCommand(words("HLEN k"), key, EventualRead), UserCommand(words("LPOP k"), key, AtMostOnceWrite)

		for name, tc := range map[string]struct {
			command Command
			node    *cluster.Node
			conn    cluster.ConnKind
		}{
			"a read":                           {modelGet.Command(PrimaryRead, key), owner, cluster.ReadConn},
			"a write":                          {modelSet.Command(AtMostOnceWrite, key), owner, cluster.WriteConn},
			"a caller's write":                 {write, owner, cluster.UserWriteConn},
			"an eventual read with no replica": {read, owner, cluster.ReadConn},
			"a near-cache fill":                {with(read, retryState{fill: new(nearcache.Fill)}), owner, cluster.TrackingConn},
			"a write after ASK":                {with(write, retryState{askTarget: other}), other, cluster.UserWriteConn},
			"a transaction that reads":         {Transaction([]Command{read}), owner, cluster.ReadConn},
			"a transaction that writes":        {Transaction([]Command{read, write}), owner, cluster.UserWriteConn},
			"a query of a primary":             {OnNode(owner, words("SCAN 0")), owner, cluster.ReadConn},
			"a query of another node":          {OnNode(other, words("SCAN 0")), nil, 0},
		} {
			if got := p.pick(&tc.command); got.node != tc.node || got.conn != tc.conn {
				t.Errorf("%s: got %+v", name, got)
			}
		}
	})
}

func TestNodeWeight(t *testing.T) {
	usual := nodeWeight(latencyNoise/5, 0, false)
	for name, tc := range map[string]struct{ weight, least, most float64 }{
		"a little slower":  {nodeWeight(latencyNoise/4, 0, false), 0.8, 1},
		"busy":             {nodeWeight(latencyNoise/5, busyCalls, false), 0.1, 0.2},
		"in another zone":  {nodeWeight(latencyNoise/5, 0, true), 0.001, 0.01},
		"25 ms for a read": {nodeWeight(25*latencyNoise, 0, false), 0, 0.001},
	} {
		if ratio := tc.weight / usual; ratio < tc.least || ratio > tc.most {
			t.Errorf("%s: %g times the usual", name, ratio)
		}
	}
}
