package diagnose

import (
	"fmt"
	"testing"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

func TestNodesOutsideTheTopology(t *testing.T) {
	const listed = "a 10.0.0.1:7000@17000,a.example myself,master - 0 0 1 connected 0-16383\n"
	for name, tc := range map[string]struct{ knownAs, line, want string }{
		"by IP address":           {"10.0.0.1", "b 10.0.0.2:7000@17000,b.example slave,fail a 0 0 1 disconnected", "10.0.0.2:7000"},
		"by name, like the rest":  {"a.example", "b 10.0.0.2:7000@17000,b.example master - 0 0 1 connected", "b.example:7000"},
		"with fields but no name": {"a.example", "b 10.0.0.2:7000@17000,,tls-port=0,shard-id=c master - 0 0 1 connected", "10.0.0.2:7000"},
		"IPv6":                    {"10.0.0.1", "b ::1:7000@17000 master - 0 0 1 connected", "[::1]:7000"},
		"with no address":         {"10.0.0.1", "b :0@0 master,noaddr - 0 0 1 disconnected", "?:0"},
		"not in a handshake":      {"10.0.0.1", "b 10.0.0.2:7000@17000 handshake - 0 0 0 disconnected", ""},
		"not from a cut line":     {"10.0.0.1", "b 10.0.0.2:7000@17000 master", ""},
	} {
		view := &topology.Report{Topology: new(topology.Topology), IDs: map[topology.Addr]string{{Host: tc.knownAs, Port: 7000}: "a"}}
		s := &Survey{Report: view}
		s.learn(&Visit{Report: view, members: parseMembers(listed + tc.line)})
		var got string
		if node := s.ByID("b"); node != nil {
			got = fmt.Sprint(node.Addr)
		}
		if got != tc.want {
			t.Errorf("%s: got %q, want %q", name, got, tc.want)
		}
	}
}
