// Package testcluster starts real nodes for a test, and injects faults into them.
// Any error fails the test, and the nodes stop when the test ends. It learns
// slots and owners from the nodes, never from the code under test.
package testcluster

import (
	"cmp"
	"context"
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
)

// Options describe the nodes of a test. The zero value is three primaries.
type Options struct {
	Primaries   int           // 3 if zero
	Replicas    int           // of each primary
	Host        string        // such as 127.0.0.2 or ::1; 127.0.0.1 if empty
	NodeTimeout time.Duration // 1 s if zero; raise it to freeze a node with no failover
	Password    string        // of the default user
	Users       []string      // ACL lines, such as "app on >secret ~* +get"
	TLS         *CA           // nodes accept only TLS, and ask for a client certificate
	Proxied     bool          // each node gets a Proxy
	Args        []string      // further arguments of each node, which override the defaults
}

func (o Options) local() localcluster.Options {
	local := localcluster.Options{
		Primaries:   o.Primaries,
		Replicas:    o.Replicas,
		Host:        o.Host,
		NodeTimeout: cmp.Or(o.NodeTimeout, time.Second),
		Password:    o.Password,
		Args: []string{
			"--enable-debug-command", "yes",
			// With so short a node timeout, a replica on a busy machine could
			// consider its data too old, and never take over.
			"--cluster-replica-validity-factor", "0",
		},
	}
	for _, user := range o.Users {
		local.Args = append(append(local.Args, "--user"), strings.Fields(user)...)
	}
	local.Args = append(local.Args, o.Args...)
	if o.TLS != nil {
		cert := o.TLS.Issue("node", cmp.Or(o.Host, "127.0.0.1"), "localhost")
		local.TLS = &localcluster.TLS{
			CAFile: o.TLS.File, CertFile: cert.CertFile, KeyFile: cert.KeyFile,
			Client: o.TLS.ClientConfig(cert),
		}
	}
	return local
}

// A Cluster is a settled cluster that lives as long as its test.
type Cluster struct {
	t       testing.TB
	local   *localcluster.Cluster
	proxied bool
	bus     *Bus // nil until it is asked for

	mu    sync.Mutex // guards nodes
	nodes map[*localcluster.Node]*Node
}

// Start starts a cluster. That takes about 0.5 s, or 1.3 s with replicas, and
// most of that time is idle.
func Start(t testing.TB, options Options) *Cluster {
	t.Helper()
	return start(t, options, localcluster.Start)
}

// Standalone starts one node that is not in cluster mode, within milliseconds.
func Standalone(t testing.TB, options Options) *Node {
	t.Helper()
	return start(t, options, localcluster.StartStandalone).Nodes()[0]
}

func start(t testing.TB, options Options, launch func(context.Context, localcluster.Options) (*localcluster.Cluster, error)) *Cluster {
	t.Helper()
	local := must(t, func(ctx context.Context) (*localcluster.Cluster, error) {
		local, err := launch(ctx, options.local())
		if errors.Is(err, localcluster.ErrNoServer) {
			err = errors.Join(err, errors.New("this test needs one: `make test` installs it"))
		}
		return local, err
	})
	t.Cleanup(func() {
		if err := local.Close(); err != nil {
			t.Error(err)
		}
	})
	c := &Cluster{t: t, local: local, proxied: options.Proxied, nodes: map[*localcluster.Node]*Node{}}
	c.wrapAll(local.Nodes())
	return c
}

// wrap returns the one Node that represents local, so that nodes compare with ==.
func (c *Cluster) wrap(local *localcluster.Node) *Node {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.nodes[local] == nil {
		node := &Node{ID: local.ID, Addr: local.Addr, Port: local.Port, Dir: local.Dir, t: c.t, local: local}
		if c.proxied {
			node.Proxy = StartProxy(c.t, node.Addr)
		}
		c.nodes[local] = node
	}
	return c.nodes[local]
}

func (c *Cluster) wrapAll(locals []*localcluster.Node) []*Node {
	nodes := make([]*Node, len(locals))
	for i, local := range locals {
		nodes[i] = c.wrap(local)
	}
	return nodes
}

// Nodes returns every node, running or not, the first primaries first.
func (c *Cluster) Nodes() []*Node { return c.wrapAll(c.local.Nodes()) }

// Seeds returns the address of every node, or of its proxy if it has one.
func (c *Cluster) Seeds() []string {
	var seeds []string
	for _, node := range c.Nodes() {
		if c.proxied {
			seeds = append(seeds, node.Proxy.Addr)
		} else {
			seeds = append(seeds, node.Addr)
		}
	}
	return seeds
}

// Remap maps the address of every node that has a proxy to the proxy's.
func (c *Cluster) Remap() map[string]string {
	remap := map[string]string{}
	for _, node := range c.Nodes() {
		if c.proxied {
			remap[node.Addr] = node.Proxy.Addr
		}
	}
	return remap
}

// Flags returns Seeds and Remap as arguments of the slotgate command, followed
// by more.
func (c *Cluster) Flags(more ...string) []string {
	flags := []string{"--seeds", strings.Join(c.Seeds(), ",")}
	for from, to := range c.Remap() {
		flags = append(flags, "--remap", from+"="+to)
	}
	return append(flags, more...)
}

// Settle waits until the running nodes all serve and agree on the topology, in
// which every primary is running and every running replica is listed.
func (c *Cluster) Settle() {
	c.t.Helper()
	check(c.t, c.local.Settle)
}

// Failover promotes replica without losing a write, and settles.
func (c *Cluster) Failover(replica *Node) {
	c.t.Helper()
	check(c.t, func(ctx context.Context) error { return c.local.Failover(ctx, replica.local) })
}

// AddNode adds a primary with no slots, and settles.
func (c *Cluster) AddNode() *Node {
	c.t.Helper()
	return c.wrap(must(c.t, c.local.AddNode))
}

// RemoveNode makes the others forget a node that has no slots and no replicas,
// and settles. The node stays alive, so that a test can see its clients leave.
func (c *Cluster) RemoveNode(node *Node) {
	c.t.Helper()
	check(c.t, func(ctx context.Context) error { return c.local.RemoveNode(ctx, node.local) })
}

// Calls sums Node.Calls over the running nodes.
func (c *Cluster) Calls(command string) int {
	c.t.Helper()
	calls := 0
	for _, node := range c.Nodes() {
		if node.Running() {
			calls += node.Calls(command)
		}
	}
	return calls
}
