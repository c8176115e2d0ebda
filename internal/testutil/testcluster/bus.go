package testcluster

import (
	"fmt"
	"io"
	"net"
	"strconv"
	"strings"
	"sync"
	"time"
)

// A Bus relays the connections on which nodes talk to each other, so that a
// test can partition the cluster. It does not carry replication or clients.
type Bus struct {
	cluster *Cluster
	ports   map[*Node]int // of each node's relay
	workers sync.WaitGroup

	mu       sync.Mutex // guards the rest
	isolated string     // a node ID
	links    map[net.Conn]busLink
}

// A busLink holds the node IDs at the two ends of a relayed connection.
type busLink struct{ from, to string }

func (l busLink) touches(id string) bool { return l.from == id || l.to == id }

// Bus makes all nodes reach each other through relays, and settles. A node that
// has been added or restarted since the last call needs another call.
func (c *Cluster) Bus() *Bus {
	c.t.Helper()
	if c.bus == nil {
		c.bus = &Bus{cluster: c, ports: map[*Node]int{}, links: map[net.Conn]busLink{}}
		c.t.Cleanup(c.bus.workers.Wait)
	}
	b := c.bus
	for _, node := range c.Nodes() {
		if b.ports[node] == 0 {
			b.ports[node] = b.listen(node)
		}
		node.Do("CONFIG", "SET", "cluster-announce-bus-port", strconv.Itoa(b.ports[node]))
	}
	for _, node := range c.Nodes() {
		Eventually(c.t, "node "+node.Addr+" to use the relays", func() bool { return b.usedBy(node) })
	}
	c.Settle()
	return b
}

// Isolate cuts node off from all other nodes, until Heal.
func (b *Bus) Isolate(node *Node) {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.isolated = node.ID
	for conn, link := range b.links {
		if link.touches(node.ID) {
			conn.Close()
		}
	}
}

// Heal lets the isolated node reconnect. See Cluster.Settle.
func (b *Bus) Heal() {
	b.mu.Lock()
	defer b.mu.Unlock()
	b.isolated = ""
}

// usedBy reports whether node knows the relay's port for each of its peers.
func (b *Bus) usedBy(node *Node) bool {
	known := node.Do("CLUSTER", "NODES").Text()
	for _, peer := range b.cluster.Nodes() {
		if peer != node && !strings.Contains(known, fmt.Sprintf(":%d@%d", peer.Port, b.ports[peer])) {
			return false
		}
	}
	return true
}

// listen starts the relay to node, and returns its port.
func (b *Bus) listen(node *Node) int {
	t := b.cluster.t
	t.Helper()
	host, _, _ := net.SplitHostPort(node.Addr)
	listener, err := net.Listen("tcp", net.JoinHostPort(host, "0"))
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		listener.Close()
		node.Kill() // This ends the relayed connections.
	})
	b.workers.Go(func() {
		for {
			conn, err := listener.Accept()
			if err != nil {
				return
			}
			b.workers.Go(func() { b.relay(conn, node.ID, net.JoinHostPort(host, strconv.Itoa(node.local.BusPort))) })
		}
	})
	return listener.Addr().(*net.TCPAddr).Port
}

func (b *Bus) relay(source net.Conn, targetID, targetAddr string) {
	defer source.Close()
	// The first message on a connection has its sender's ID in bytes 40 to 79.
	header := make([]byte, 80)
	if _, err := io.ReadFull(source, header); err != nil || !b.add(source, busLink{string(header[40:]), targetID}) {
		return
	}
	defer b.remove(source)
	target, err := net.DialTimeout("tcp", targetAddr, time.Second)
	if err != nil {
		return
	}
	defer target.Close()
	b.workers.Go(func() {
		_, _ = io.Copy(source, target) // The nodes reconnect after any failure.
		source.Close()
	})
	if _, err := target.Write(header); err == nil {
		_, _ = io.Copy(target, source)
	}
}

// add records a connection, and returns false if it crosses the partition.
func (b *Bus) add(conn net.Conn, link busLink) bool {
	b.mu.Lock()
	defer b.mu.Unlock()
	if link.touches(b.isolated) {
		return false
	}
	b.links[conn] = link
	return true
}

func (b *Bus) remove(conn net.Conn) {
	b.mu.Lock()
	defer b.mu.Unlock()
	delete(b.links, conn)
}
