package e2e

import (
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// It follows docs/upgrading.md.
func TestAllNodesAreReplacedWithNoColdCache(t *testing.T) {
	if testing.Short() {
		t.Skip("nodes take seconds to join and to fail over")
	}
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2}, "--refresh-interval=500ms")
	keys, old := numbered("key", 200), c.Primaries()
	s.fill(keys...)
	writes := startLoad(t, 4, time.Millisecond, s.counts(numbered("counter", 4)))

	var successors []*testcluster.Node
	for _, primary := range old {
		fresh := c.AddNode()
		fresh.Do("CLUSTER", "REPLICATE", primary.ID)
		testcluster.Eventually(t, "the replica to catch up", func() bool { return fresh.Info("master_link_status") == "up" })
		successors = append(successors, fresh)
	}
	c.Settle()
	for _, fresh := range successors {
		c.Failover(fresh)
		s.awaitState(fresh, "up")
	}
	for _, node := range old {
		node.Kill()
	}
	for _, node := range old {
		for _, fresh := range successors {
			fresh.Do("CLUSTER", "FORGET", node.ID)
		}
	}
	writes.run(200)
	equal(t, "through the server whose seeds are gone", s.mget(keys...), keys)
	equal(t, "through one with new seeds", serve(t, "--seeds", successors[0].Addr).mget(keys...), keys)
}
