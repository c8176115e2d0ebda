package keyscan

import (
	"fmt"
	"testing"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

func TestParseNodeState(t *testing.T) {
	const others = "b ::1:7001@17001,b.example,shard-id=1 master - 0 0 2 connected 11-20\n" +
		"c 10.0.0.3:7002@17002 master,fail - 0 0 3 disconnected\n"
	for name, tc := range map[string]struct{ myself, host, want string }{
		"a primary": {
			"a ::1:7000@17000,a.example myself,master - 0 0 1 connected 0-3 9 [2->-b] [11-<-b]", "::1",
			"stable [0-1 3 9], 1 out, 1 in, b at [::1]:7001",
		},
		"a cluster that announces hostnames": {
			"a ::1:7000@17000,a.example myself,master - 0 0 1 connected 0", "a.example",
			"stable [0], 0 out, 0 in, b at b.example:7001",
		},
		"a replica that repeats its primary's marks": {
			"a ::1:7000@17000 myself,slave b 0 0 2 connected [11->-c]", "::1",
			"stable [], 0 out, 0 in, b at [::1]:7001",
		},
	} {
		state, err := parseNodeState(others+tc.myself+"\n", topology.Addr{Host: tc.host, Port: 7000})
		if err != nil {
			t.Fatalf("%s: %v", name, err)
		}
		got := fmt.Sprintf("stable %v, %d out, %d in, b at %s",
			topology.RangesOf(state.stable.has), len(state.outgoing), len(state.incoming), state.primaries[fingerprintOf("b")])
		if got != tc.want || len(state.primaries) != 1 {
			t.Errorf("%s: got %q and %d primaries, want %q and 1", name, got, len(state.primaries), tc.want)
		}
	}
	for _, text := range []string{others, "a :1@1 myself,master - 0 0 1 connected 0-16384"} {
		if _, err := parseNodeState(text, topology.Addr{}); err == nil {
			t.Errorf("%q is accepted", text)
		}
	}
}
