package e2e

import (
	"bufio"
	"bytes"
	"cmp"
	"fmt"
	"io"
	"net"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestLiveConnectionsLogInAgainWhenThePasswordChanges(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Users: []string{"app on >first ~* +@all"}})
	secret := testcluster.Mount(t, testcluster.Files{"password": "first"})
	s := serve(t, append([]string{"--seeds", node.Addr, "--cluster-user=app", "--cluster-password-file", secret.Path("password")}, nearFlags...)...)
	s.fill("k")
	s.read("k", eventual)
	load := startLoad(t, 2, time.Millisecond, s.counts(numbered("n", 2)))
	load.run(10)
	connections, accepted := node.Clients(), node.InfoInt("total_connections_received")

	// The file changes before the node knows the new password.
	secret.Update(testcluster.Files{"password": "second"})
	s.awaitLog("rejects the new password")
	load.run(10)
	node.Do("ACL", "SETUSER", "app", ">second", "<first")
	testcluster.Eventually(t, "every connection to log in again", func() bool {
		calls := node.Calls("auth")
		_, failed, _ := strings.Cut(node.Info("cmdstat_auth"), "failed_calls=")
		// Redis 8 does not count a rejected AUTH as failed if it sent no reply.
		return calls-number(t, cmp.Or(node.Info("acl_access_denied_auth"), failed)) >= connections
	})
	load.run(10)
	equal(t, "new connections", node.InfoInt("total_connections_received")-accepted, 0)
	equal(t, "warnings", strings.Count(s.Logs(), "rejects the new password"), 1)
	equal(t, "passwords in the log", strings.Contains(s.Logs(), "second"), false)
}

// rewordingProxy forwards to a node, and replaces each line of a reply that starts with prefix.
func rewordingProxy(t *testing.T, node *testcluster.Node, prefix, line string) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { listener.Close() })
	forward := func(client net.Conn) {
		defer client.Close()
		upstream, err := net.Dial("tcp", node.Addr)
		if err != nil {
			return
		}
		go func() {
			defer upstream.Close()
			_, _ = io.Copy(upstream, client)
		}()
		for replies := bufio.NewReader(upstream); err == nil; {
			var reply []byte
			if reply, err = replies.ReadBytes('\n'); bytes.HasPrefix(reply, []byte(prefix)) {
				reply = []byte(line + "\r\n")
			}
			_, _ = client.Write(reply)
		}
	}
	go func() {
		for client, err := listener.Accept(); err == nil; client, err = listener.Accept() {
			go forward(client)
		}
	}()
	return listener.Addr().String()
}

func TestAnEndpointThatRefusesClusterIsOneShard(t *testing.T) {
	t.Parallel()
	startNode := func(args ...string) *testcluster.Node {
		return testcluster.Standalone(t, testcluster.Options{Args: args})
	}
	denied := startNode()
	denied.Do("ACL", "SETUSER", "default", "-cluster")
	for name, seed := range map[string]string{
		"unknown":     startNode("--rename-command", "CLUSTER", "").Addr,
		"denied":      denied.Addr,
		"not allowed": rewordingProxy(t, startNode(), "-ERR This instance has cluster support disabled", "-ERR command is not allowed"),
		"other words": rewordingProxy(t, startNode(), "-ERR This instance has cluster support disabled", "-unsupported command 'CLUSTER'"),
	} {
		t.Run(name, func(t *testing.T) {
			s := serve(t, "--seeds", seed)
			s.fill("a", "b")
			equal(t, "values", s.mget("a", "b"), []string{"a", "b"})
			wantOutput(t, "doctor", []string{"--seeds", seed}, 0, "1 node: 0 problems")
		})
	}
}

func TestAClusterNodeThatRefusesClusterNamesTheRight(t *testing.T) {
	t.Parallel()
	node := testcluster.Start(t, testcluster.Options{Primaries: 1}).Nodes()[0]
	node.Do("ACL", "SETUSER", "default", "-cluster")
	for _, seed := range []string{node.Addr, rewordingProxy(t, node, "-NOPERM", "-ERR command is not allowed")} {
		s := start(t, servertest.Options{Args: []string{"--seeds", seed}, Unready: true})
		wantError(t, failure(s.Get(s.ctx(), getting("k"))), "CLUSTER_REFUSED", "cluster mode", "+cluster|slots")
		wantOutput(t, "doctor", []string{"--seeds", seed}, 1, "PROBLEM missing-rights", "+cluster|slots")
	}
}

func TestARefusedSetupCommandIsReportedOnce(t *testing.T) {
	t.Parallel()
	for name, tc := range map[string]struct {
		args  []string
		flags []string
		rule  string
		log   string
	}{
		"CLIENT TRACKING is denied":  {flags: nearFlags, rule: "-client|tracking", log: "the near cache is off"},
		"CLIENT TRACKING is unknown": {flags: nearFlags, args: []string{"--rename-command", "CLIENT", ""}, log: "the near cache is off"},
		"READONLY is denied":         {rule: "-readonly", log: "gets no replica reads"},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			c := testcluster.Start(t, testcluster.Options{Primaries: 1, Replicas: 1, Proxied: true, Args: tc.args})
			for _, node := range c.Nodes() {
				if tc.rule != "" {
					node.Do("ACL", "SETUSER", "default", tc.rule)
				}
			}
			s := serve(t, c.Flags(append([]string{"--refresh-interval=1h"}, tc.flags...)...)...)
			s.fill("k")
			c.Primaries()[0].Do("WAIT", "1", "0")
			accepted := func() int { return c.Nodes()[0].Proxy.Accepted() + c.Nodes()[1].Proxy.Accepted() }
			before := accepted()
			// Long enough for many dials at the usual rate.
			for began := time.Now(); time.Since(began) < 2*time.Second; time.Sleep(10 * time.Millisecond) {
				equal(t, "an eventual read", s.read("k", eventual), "k")
			}
			atMost(t, "new connections", accepted()-before, 3)
			s.awaitLog(tc.log)
			equal(t, "warnings", strings.Count(s.Logs(), `"WARN"`), 1)
			equal(t, "nodes that are down", s.Metric("slotgate_node_state", "state=down"), 0)
			if v := s.statusReport().Verdict; strings.Contains(v.Text, "not answer") || strings.Contains(v.Text, "refuses") {
				t.Errorf("the verdict is %+v", v)
			}
		})
	}
}

func TestZoneSaysWhenItHasNoEffect(t *testing.T) {
	t.Parallel()
	_, s := standalone(t, "--zone=a")
	s.awaitLog("--zone has no effect")
}

func number(t *testing.T, text string) int {
	t.Helper()
	var n int
	if _, err := fmt.Sscan(text, &n); err != nil {
		t.Fatalf("%q: %v", text, err)
	}
	return n
}
