package e2e

import (
	"fmt"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestEventualReadsPreferTheServersZone(t *testing.T) {
	t.Parallel()
	testcluster.NeedZones(t)
	c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 2, NodeTimeout: noFailover})
	replicated(t, c, "k")
	nodes := c.Nodes()
	for i, node := range nodes {
		node.Do("CONFIG", "SET", "availability-zone", fmt.Sprint("zone-", i))
	}

	// The same cluster must give each server a different result.
	var s server
	for i, node := range nodes {
		s = serve(t, c.Flags("--zone", fmt.Sprint("zone-", i))...)
		s.awaitMostReadsOn(node)
	}

	// The last server's zone has a replica, which must not get strong reads.
	local, other := nodes[2], nodes[1]
	gets := local.Calls("get")
	for range 20 {
		s.get("k")
	}
	equal(t, "strong reads of the replica", local.Calls("get")-gets, 0)

	// With no node in its zone, the server reads from other zones, until there is one again.
	local.Kill()
	for range 50 {
		equal(t, "a read from another zone", s.read("k", eventual), "k")
	}
	other.Do("CONFIG", "SET", "availability-zone", "zone-2")
	s.awaitMostReadsOn(other)
}

// awaitMostReadsOn makes eventual reads until node gets 90 of 100 in a row.
// Without a preference it would get a third or a half of them.
func (s server) awaitMostReadsOn(node *testcluster.Node) {
	s.t.Helper()
	testcluster.Eventually(s.t, "most reads to go to "+node.Addr, func() bool {
		gets := node.Calls("get")
		for range 100 {
			equal(s.t, "an eventual read", s.read("k", eventual), "k")
		}
		return node.Calls("get")-gets >= 90
	})
}
