package cluster

import (
	"fmt"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

func hostAddr(host string) topology.Addr { return topology.Addr{Host: host, Port: 1} }

// slotsOf returns a reply to CLUSTER SLOTS with a primary for each letter, which is its host and its ID.
func slotsOf(primaries string) resp.Value {
	reply := resp.Value{Kind: resp.List}
	for i, name := range primaries {
		slot, text := resp.Value{Kind: resp.Integer, Int: int64(i)}, resp.Value{Kind: resp.String, Bytes: []byte{byte(name)}}
		node := resp.Value{Kind: resp.List, Elems: []resp.Value{text, {Kind: resp.Integer, Int: 1}, text}}
		reply.Elems = append(reply.Elems, resp.Value{Kind: resp.List, Elems: []resp.Value{slot, slot, node}})
	}
	return reply
}

func reportWith(t *testing.T, primaries string) *topology.Report {
	report, err := parseReport(hello{}, slotsOf(primaries), resp.Value{}, hostAddr("from"))
	if err != nil {
		t.Fatal(err)
	}
	return report
}

func TestCheckNode(t *testing.T) {
	errorReply := func(text string) resp.Value { return resp.Value{Kind: resp.Error, Bytes: []byte(text)} }
	clustered, standalone := reportWith(t, "abc"), topology.StandaloneReport(topology.Shard{Primary: hostAddr("a")})
	inCluster, primary, replica := hello{mode: clusterMode}, hello{mode: "standalone"}, hello{mode: "standalone", replica: true}
	disabled := errorReply("ERR This instance has cluster support disabled")
	for name, tc := range map[string]struct {
		ours  *topology.Report
		node  hello
		slots resp.Value
		kind  ConnKind
		want  string
	}{
		"one of ours":                            {clustered, inCluster, slotsOf("abc"), ReadConn, ""},
		"one of ours after failovers":            {clustered, inCluster, slotsOf("xyc"), ReadConn, ""},
		"a node that does not give its mode":     {clustered, hello{}, slotsOf("abc"), ReadConn, ""},
		"another cluster":                        {clustered, inCluster, slotsOf("xyz"), ReplicaConn, "stranger.*another cluster"},
		"an empty node":                          {clustered, inCluster, slotsOf(""), ReadConn, "stranger.*no slots"},
		"a standalone node":                      {clustered, primary, disabled, ReadConn, "stranger.*not in cluster mode"},
		"a sentinel":                             {clustered, hello{mode: sentinelMode}, errorReply("ERR unknown command"), ReadConn, "stranger"},
		"a node that cannot say yet":             {clustered, inCluster, errorReply("LOADING wait"), ReadConn, "LOADING"},
		"a node that will not say":               {clustered, inCluster, errorReply("NOPERM no"), ReadConn, "refused.*cluster|slots"},
		"a standalone primary":                   {standalone, primary, disabled, WriteConn, ""},
		"a standalone primary that is loading":   {standalone, primary, errorReply("LOADING wait"), WriteConn, ""},
		"a replica, for strong reads":            {standalone, replica, disabled, ReadConn, "it is a replica"},
		"a replica, for tracked reads":           {standalone, replica, disabled, TrackingConn, "it is a replica"},
		"a replica, for replica reads":           {standalone, replica, disabled, ReplicaConn, ""},
		"a cluster in place of a standalone one": {standalone, inCluster, slotsOf("a"), ReadConn, "stranger"},
	} {
		err := checkNode(tc.ours, tc.node, tc.slots, hostAddr("a"), tc.kind)
		for part := range strings.SplitSeq(tc.want, ".*") {
			if (err == nil) != (tc.want == "") || !strings.Contains(fmt.Sprint(err), part) {
				t.Errorf("%s: got %v, want %q", name, err, tc.want)
			}
		}
	}
}
