package e2e

import (
	"encoding/json"
	"fmt"
	"net"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/admin/status"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// statusReport returns the server's /status.json.
func (s server) statusReport() (report status.Report) {
	s.t.Helper()
	if _, body := s.Admin("/status.json"); json.Unmarshal([]byte(body), &report) != nil {
		s.t.Fatalf("/status.json is %q", body)
	}
	return report
}

func (s server) awaitVerdict(text string) {
	s.t.Helper()
	testcluster.Eventually(s.t, "the verdict "+text, func() bool { return strings.Contains(s.statusReport().Verdict.Text, text) })
}

func (s server) awaitLog(text string) {
	s.t.Helper()
	testcluster.Eventually(s.t, "the log to say "+text, func() bool { return strings.Contains(s.Logs(), text) })
}

// wantOutput runs a subcommand, and checks its exit code and that it prints each of parts.
func wantOutput(t *testing.T, command string, flags []string, code int, parts ...string) {
	t.Helper()
	result := servertest.Run(t, "", append([]string{command}, flags...)...)
	output := strings.Join(strings.Fields(result.Stdout+result.Stderr), " ")
	if result.Code != code || slices.ContainsFunc(parts, func(part string) bool { return !strings.Contains(output, part) }) {
		t.Errorf("%s: want exit code %d and %q, got %d and:\n%s%s", command, code, parts, result.Code, result.Stdout, result.Stderr)
	}
}

// wantUntouched checks that no caller's command reached the nodes, not even to be redirected.
func wantUntouched(t *testing.T, nodes ...*testcluster.Node) {
	t.Helper()
	for _, node := range nodes {
		for _, command := range []string{"get", "mget", "set", "incrby", "eval", "evalsha", "eval_ro", "evalsha_ro", "asking"} {
			if stats := node.Info("cmdstat_" + command); stats != "" {
				t.Errorf("the stranger %s got %s: %s", node, command, stats)
			}
		}
	}
}

// reuseAddress makes the address of node lead to stranger.
func reuseAddress(node, stranger *testcluster.Node) {
	node.Proxy.Retarget(stranger.Addr)
	node.Proxy.Cut()
}

// twoClusters starts ours, with proxies and the given options, and another.
func twoClusters(t *testing.T, options testcluster.Options) (ours, other *testcluster.Cluster) {
	options.Proxied = true
	options.Args = append(options.Args, "--cluster-require-full-coverage", "no")
	return testcluster.Start(t, options), testcluster.Start(t, testcluster.Options{Primaries: options.Primaries})
}

func TestAStrangerAtANodesAddressGetsNothing(t *testing.T) {
	t.Parallel()
	const least = "app on >secret ~* +cluster|slots +cluster|info +ping +asking +readonly +info +client|tracking +get +set +del +incrby " +
		"+type +pttl +pexpire +persist +hget +hset +eval +evalsha +eval_ro +evalsha_ro"
	users := []string{least}
	c := testcluster.Start(t, testcluster.Options{Primaries: 2, Replicas: 1, Proxied: true, Users: users, NodeTimeout: noFailover})
	other := testcluster.Start(t, testcluster.Options{Primaries: 1, Users: users}).Nodes()[0]
	node, healthy := c.Primaries()[0], c.Primaries()[1]
	replica, key, healthyKey := c.Replica(node), c.KeyOn(node, "k"), c.KeyOn(healthy, "k")
	serveLeast := func(t *testing.T, args ...string) server {
		s := start(t, servertest.Options{Args: c.Flags(append(args, "--cluster-user=app")...), Env: []string{"SLOTGATE_CLUSTER_PASSWORD=secret"}})
		s.fill(key, healthyKey)
		return s
	}

	for words, stranger := range map[string]*testcluster.Node{
		"another cluster":     other,
		"not in cluster mode": testcluster.Standalone(t, testcluster.Options{Users: users}),
		"knows no slots":      testcluster.Standalone(t, testcluster.Options{Users: users, Args: []string{"--cluster-enabled", "yes", "--cluster-port", freePort(t)}}),
	} {
		t.Run("a primary: "+words, func(t *testing.T) {
			s := serveLeast(t, nearFlags...)
			s.read(key, eventual)
			reuseAddress(node, stranger)
			defer reuseAddress(node, node)
			s.awaitVerdict("A stranger answers at " + node.Addr)
			s.awaitLog("a stranger answers at a node's address")
			write := later(func() error { return failure(s.Set(withDefaultTimeout(t), setting(key, "x"))) })
			wantError(t, failure(s.Get(withDefaultTimeout(t), getting(key))), "NODE_UNREACHABLE", node.Addr, "stranger", words)
			wantError(t, write(), "NODE_UNREACHABLE", "stranger")
			equal(t, "an eventual read", s.read(key, eventual), key)
			equal(t, "a healthy shard", s.get(healthyKey), healthyKey)
			wantOutput(t, "doctor", c.Flags(), 1, "PROBLEM stranger node "+node.Addr, words, "4 nodes: 1 problem")
			wantUntouched(t, stranger)
		})
	}
	t.Run("a replica", func(t *testing.T) {
		s := serveLeast(t)
		reuseAddress(replica, other)
		defer reuseAddress(replica, replica)
		testcluster.Eventually(t, "the verdict", func() bool {
			equal(t, "an eventual read", s.read(key, eventual), key)
			return strings.Contains(s.statusReport().Verdict.Text, "A stranger answers at "+replica.Addr)
		})
		wantUntouched(t, other)
	})
	t.Run("a server that starts meanwhile, and a failover", func(t *testing.T) {
		s := serveLeast(t)
		c.Failover(replica)
		reuseAddress(node, other)
		for _, s := range []server{s, serveLeast(t)} {
			s.fill(key)
			equal(t, "values", s.mget(key, healthyKey), []string{key, healthyKey})
		}
		wantUntouched(t, other)
	})
}

func TestAStrangerAtTheTargetOfARedirectGetsNothing(t *testing.T) {
	t.Parallel()
	c, other := twoClusters(t, testcluster.Options{Primaries: 1})
	target, stranger := c.AddNode(), other.Nodes()[0]
	s := serve(t, c.Flags("--refresh-interval=1h")...)
	s.fill("k")
	reuseAddress(target, stranger)
	// On a busy machine, a call's time may end before the server has met the stranger.
	awaitStranger := func(call func() error) {
		var err error
		testcluster.Eventually(t, "the stranger to be named", func() bool {
			err = call()
			return err == nil || strings.Contains(err.Error(), "stranger")
		})
		wantError(t, err, "NODE_UNREACHABLE", target.Addr, "stranger")
	}

	migration := c.BeginMigration(c.Slot("k"), target)
	migration.Move("k")
	awaitStranger(func() error { return failure(s.Get(withDefaultTimeout(t), getting("k"))) })
	migration.Finish()
	awaitStranger(func() error { return failure(s.Set(withDefaultTimeout(t), setting("k", "x"))) })
	wantUntouched(t, stranger)

	reuseAddress(target, target)
	equal(t, "the real target", s.get("k"), "k")
}

func TestANodeThatIsResetWhileConnectedBecomesAStranger(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover}, "--refresh-interval=200ms")
	node, healthy := c.Primaries()[0], c.Primaries()[1]
	key, healthyKey := c.KeyOn(node, "k"), c.KeyOn(healthy, "k")
	s.fill(healthyKey)
	node.Do("CLUSTER", "RESET", "HARD")
	node.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
	s.awaitLog("a stranger answers")
	// The other node soon lists no address for these slots. A call whose time ends
	// just as that happens reports the change itself, which occurs only once.
	err := failure(s.Set(withDefaultTimeout(t), setting(key, "x")))
	if strings.Contains(fmt.Sprint(err), "the node left the topology") {
		err = failure(s.Set(withDefaultTimeout(t), setting(key, "x")))
	}
	if reason(err) != "CLUSTER_DOWN" {
		wantError(t, err, "NODE_UNREACHABLE", "stranger")
	}
	equal(t, "the healthy shard", s.get(healthyKey), healthyKey)
	equal(t, "keys on the stranger", node.Do("DBSIZE").Int, 0)
}

func TestANodeThatIsTooBusyToShowItsIdentityIsWaitedFor(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 1, Proxied: true, Args: []string{"--busy-reply-threshold", "10"}})
	node := c.Nodes()[0]
	s.fill("k")
	looping := later(func() error { _, err := node.Try("EVAL", "while true do end", "0"); return err })
	refuses(t, node, "BUSY", "PING")
	node.Proxy.Cut()
	s.awaitState(node, "down")
	checkRetriedUntil(s, "n", "BUSY", func() { node.Do("SCRIPT", "KILL") })
	_ = looping()
}

func TestAnOutageDoesNotMakeAStrangerTheCluster(t *testing.T) {
	t.Parallel()
	c, other := twoClusters(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	reused, frozen := c.Primaries()[0], c.Primaries()[1]
	key := c.KeyOn(frozen, "k")
	var servers []server
	for _, seeds := range []string{reused.Proxy.Addr, frozen.Proxy.Addr, strings.Join(c.Seeds(), ",")} {
		servers = append(servers, serve(t, append(c.Flags()[2:], "--seeds", seeds, "--dial-timeout=500ms")...))
	}
	servers[0].fill(key)
	reuseAddress(reused, other.Nodes()[0])
	for _, s := range servers {
		s.awaitVerdict("A stranger answers")
	}

	frozen.Freeze()
	servers[0].awaitLog("the seeds lead only to a stranger")
	for _, s := range servers {
		s.awaitState(frozen, "down")
		wantError(t, failure(s.Get(withDefaultTimeout(t), getting(key))), "NODE_UNREACHABLE", frozen.Addr)
	}
	frozen.Thaw()
	for _, s := range servers {
		equal(t, "after the outage", s.get(key), key)
	}
	wantUntouched(t, other.Nodes()...)
}

func TestARebuiltClusterIsAdoptedWithAWarning(t *testing.T) {
	t.Parallel()
	t.Run("at the same address", func(t *testing.T) {
		t.Parallel()
		c, s := stack(t, testcluster.Options{Primaries: 1}, nearFlags...)
		node := c.Nodes()[0]
		s.fill("k")
		equal(t, "before", s.read("k", eventual), "k")
		node.Do("FLUSHALL")
		node.Do("CLUSTER", "RESET", "HARD")
		node.Do("CLUSTER", "ADDSLOTSRANGE", "0", "16383")
		s.awaitLog("the cluster was rebuilt")
		equal(t, "after", s.read("k", eventual), missing)
		s.fill("k")
	})
	t.Run("behind every address, with a replica that was never dialled", func(t *testing.T) {
		t.Parallel()
		c, rebuilt := twoClusters(t, testcluster.Options{Primaries: 1, Replicas: 1})
		s := serve(t, c.Flags()...)
		s.fill("k")
		for _, node := range c.Nodes() {
			reuseAddress(node, rebuilt.Nodes()[0])
		}
		equal(t, "after", s.get("k"), missing)
		s.awaitLog("the cluster was rebuilt")
	})
	t.Run("elsewhere", func(t *testing.T) {
		if testing.Short() {
			t.Skip("the old nodes must stay away for 5 s")
		}
		t.Parallel()
		old, rebuilt := testcluster.Start(t, testcluster.Options{Primaries: 1}).Nodes()[0], testcluster.Start(t, testcluster.Options{Primaries: 1}).Nodes()[0]
		old.Do("SET", "k", "old")
		rebuilt.Do("SET", "k", "new")
		seed := testcluster.StartProxy(t, old.Addr)
		s := serve(t, append([]string{"--seeds", seed.Addr}, nearFlags...)...)
		equal(t, "before", s.read("k", eventual), "old")
		seed.Retarget(rebuilt.Addr)
		old.Kill()
		s.awaitLog("the cluster was rebuilt")
		equal(t, "after", s.read("k", eventual), "new")
	})
}

func TestSeedsOfTwoClustersGiveOneChoiceAndAWarning(t *testing.T) {
	t.Parallel()
	for name, startNode := range map[string]func(*testing.T) *testcluster.Node{
		"clusters": func(t *testing.T) *testcluster.Node {
			return testcluster.Start(t, testcluster.Options{Primaries: 1}).Nodes()[0]
		},
		"standalone nodes": func(t *testing.T) *testcluster.Node { return testcluster.Standalone(t, testcluster.Options{}) },
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			a, b := startNode(t), startNode(t)
			if b.Port < a.Port {
				a, b = b, a
			}
			a.Do("SET", "k", "a")
			var s server
			for _, seeds := range []string{a.Addr + "," + b.Addr, b.Addr + "," + a.Addr} {
				s = serve(t, "--seeds", seeds)
				equal(t, "the cluster at the lowest address", s.get("k"), "a")
				s.awaitLog("the seeds lead to different clusters")
				if v := s.statusReport().Verdict; !strings.Contains(v.Detail, a.Addr) || !strings.Contains(v.Detail, b.Addr) {
					t.Errorf("the verdict does not name both: %+v", v)
				}
				wantOutput(t, "doctor", []string{"--seeds", seeds}, 0, "WARNING other-cluster node "+b.Addr, "cluster of "+a.Addr)
			}
			a.Kill()
			s.awaitLog("the seeds lead only to a stranger")
			wantError(t, failure(s.Get(withDefaultTimeout(t), getting("k"))), "NODE_UNREACHABLE", a.Addr)
			wantUntouched(t, b)
		})
	}
}

func TestAReplicaIsNeverTakenForThePrimary(t *testing.T) {
	primary, replica := testcluster.Standalone(t, testcluster.Options{}), testcluster.Standalone(t, testcluster.Options{})
	replica.ReplicateFrom(primary)
	endpoint := testcluster.StartProxy(t, primary.Addr)
	s, both := serve(t, "--seeds", endpoint.Addr), serve(t, "--seeds", replica.Addr+","+primary.Addr)
	s.fill("k")
	both.fill("k")
	failOver := func() {
		replica.Do("REPLICAOF", "NO", "ONE")
		primary.ReplicateFrom(replica)
		primary, replica = replica, primary
	}

	endpoint.Retarget(replica.Addr)
	failOver()
	began := time.Now()
	s.set("k", "after")
	both.set("other", "after")
	atMost(t, "time until writes work", time.Since(began), 2*time.Second)
	equal(t, "on the new primary", primary.Do("GET", "k").Text(), "after")

	// This time the endpoint stays at the old primary, and there are no writes to notice it by.
	failOver()
	s.awaitVerdict("A replica answers at " + endpoint.Addr)
	wantError(t, failure(s.Get(withDefaultTimeout(t), getting("k"))), "NODE_UNREACHABLE", "it is a replica")
	equal(t, "a running server stays ready", s.Ready(), true)
	wantOutput(t, "doctor", []string{"--seeds", endpoint.Addr}, 1, "PROBLEM not-primary")
	late := start(t, servertest.Options{Args: []string{"--seeds", endpoint.Addr}, Unready: true})
	late.awaitLog("it is a replica")
	equal(t, "a new server is ready", late.Ready(), false)

	endpoint.Retarget(primary.Addr)
	s.fill("k")
	testcluster.Eventually(t, "readiness", func() bool { return s.Ready() && late.Ready() })
}

// freePort returns a port that was free a moment ago.
func freePort(t *testing.T) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	if err != nil {
		t.Fatal(err)
	}
	defer listener.Close()
	return strconv.Itoa(listener.Addr().(*net.TCPAddr).Port)
}
