package faults

import (
	"net"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// lostReply loses the reply to one increment under each library. It returns the
// table of what happened, and that of the direct clients' settings.
func lostReply(t *testing.T) (outcomes, settings string) {
	cluster := testcluster.Start(t, testcluster.Options{NodeTimeout: patience})
	node := cluster.Primaries()[0]
	keys := cluster.KeysOn(node, "counter", 2*len(libraries))
	nodeProxy := announceProxy(t, cluster, node)
	seed := cluster.Nodes()[1].Addr
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", seed}, Plain: true})
	serverProxy := testcluster.StartProxy(t, server.Addr)

	outcomes = header("Client", "Reply lost from", "The caller saw", "Times the write ran")
	settings = header("Client", "Settings")
	for i, lib := range libraries {
		t.Run(lib.name, func(t *testing.T) {
			target := serverProxy.Addr
			if lib.direct {
				target = seed
			}
			d := connect(t, lib, target, keys[2*i])
			saw, runs := loseReply(t, d, nodeProxy, node, keys[2*i])
			outcomes += row(lib.name, "The node", saw, runs)
			if lib.direct {
				settings += row(d.about.Version, d.about.Settings)
				return
			}
			saw, runs = loseReply(t, d, serverProxy, node, keys[2*i+1])
			outcomes += row(lib.name, "The server", saw, runs)
		})
	}
	return outcomes, settings
}

// announceProxy puts a proxy in front of node, and makes the cluster give its
// address to every client.
func announceProxy(t *testing.T, cluster *testcluster.Cluster, node *testcluster.Node) *testcluster.Proxy {
	proxy := testcluster.StartProxy(t, node.Addr)
	_, port, err := net.SplitHostPort(proxy.Addr)
	if err != nil {
		t.Fatal(err)
	}
	node.Do("CONFIG", "SET", "cluster-announce-port", port)
	for _, other := range cluster.Nodes() {
		testcluster.Eventually(t, "the proxy's address to spread", func() bool {
			return strings.Contains(other.Do("CLUSTER", "NODES").Text(), proxy.Addr+"@")
		})
	}
	return proxy
}

// loseReply increments key, drops the reply at proxy and cuts the connection.
func loseReply(t *testing.T, d *driver, proxy *testcluster.Proxy, node *testcluster.Node, key string) (saw, runs string) {
	// This opens the connection that carries writes.
	testcluster.Eventually(t, "a write to succeed", func() bool { return d.increment(key).Error == nil })
	node.Do("SET", key, "0")
	counter := func() string { return node.Do("GET", key).Text() }

	proxy.Swallow()
	swallowed := proxy.Swallowed()
	answered := make(chan reply, 1)
	go func() { answered <- d.increment(key) }()
	testcluster.Eventually(t, "the write to run and its reply to be dropped", func() bool {
		return counter() != "0" && proxy.Swallowed() > swallowed
	})
	proxy.Cut()

	answer := <-answered
	// A client that sends the write again does so before it reads through the new connection.
	testcluster.Eventually(t, "the client to reconnect", func() bool { return d.get(key).Error == nil })
	if answer.Error != nil {
		return "`" + answer.failure() + "`", counter()
	}
	return "Success, with the value " + strings.Trim(string(answer.Result), `"`), counter()
}
