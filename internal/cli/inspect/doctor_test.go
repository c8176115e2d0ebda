package inspect_test

import (
	"net"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/dev/localcluster"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// startHealthy starts a cluster that has no findings. No node of it fails
// over, and a busy machine leaves nothing in its slow logs.
func startHealthy(t *testing.T, options testcluster.Options) *testcluster.Cluster {
	options.NodeTimeout = 10 * time.Second
	options.Args = append(options.Args, "--cluster-require-full-coverage", "no", "--slowlog-log-slower-than", "60000000")
	return testcluster.Start(t, options)
}

// The cases share a cluster, and each restores what it changed.
func TestDoctorOnNodes(t *testing.T) {
	t.Parallel()
	c := startHealthy(t, testcluster.Options{Primaries: 2, Replicas: 1})
	primary, other := c.Primaries()[0], c.Primaries()[1]
	replica := c.Replica(primary)
	key := c.KeyOn(primary, "key")

	t.Run("a healthy cluster has no findings, and is not written to", func(t *testing.T) {
		traces := func() (count int) {
			for _, node := range c.Nodes() {
				count += node.InfoInt("rdb_changes_since_last_save") + len(node.Do("ACL", "LOG").Elems)
			}
			return count
		}
		before := traces()
		if result := run(t, "", "doctor", c.Flags()...); result.Stdout != "4 nodes: healthy.\n" || result.Code != 0 {
			t.Errorf("got %+v", result)
		}
		if left := traces() - before; left != 0 {
			t.Errorf("the doctor left %d changes or denials", left)
		}
	})
	t.Run("full coverage is one warning", func(t *testing.T) {
		configure(t, "cluster-require-full-coverage", "yes", c.Nodes()...)
		d := runDoctor(t, c.Flags())
		d.want(t, "warning", "full-coverage", replica.Addr)
		if len(d.Findings) != 1 || len(d.Findings[0].Nodes) != 4 {
			t.Errorf("got %+v", d.Findings)
		}
	})
	t.Run("frozen nodes cost one timeout together", func(t *testing.T) {
		frozen := []*testcluster.Node{primary, replica, c.Replica(other)}
		for _, node := range frozen {
			node.Freeze()
			defer node.Thaw()
		}
		start := time.Now()
		d := runDoctor(t, c.Flags())
		if took := time.Since(start); took >= 6*time.Second {
			t.Errorf("took %s, as if the nodes were asked in turn", took)
		}
		d.want(t, "problem", "stalled", primary.Addr, "no reply for", "primary of 8192 slots (0-8191)", "disk")
		d.want(t, "problem", "stalled", replica.Addr, "replica of "+primary.Addr)
		d.wantOnly(t, "stalled")
	})
	t.Run("a script that does not end", func(t *testing.T) {
		configure(t, "busy-reply-threshold", "10", primary)
		ended := make(chan struct{})
		go func() {
			defer close(ended)
			_, _ = primary.Try("EVAL", "while true do end", "0")
		}()
		testcluster.Eventually(t, "BUSY", func() bool { _, err := primary.Try("PING"); return err != nil })
		runDoctor(t, c.Flags()).want(t, "problem", "stalled", primary.Addr, "BUSY", "SCRIPT KILL")
		primary.Do("SCRIPT", "KILL")
		<-ended
	})
	t.Run("a snapshot that cannot be saved", func(t *testing.T) {
		obstacle := filepath.Join(primary.Dir, "dump.rdb")
		if err := os.Mkdir(obstacle, 0o700); err != nil {
			t.Fatal(err)
		}
		configure(t, "save", "3600 1", primary)
		primary.Do("BGSAVE")
		awaitInfo(t, primary, "rdb_last_bgsave_status", "err")
		d := runDoctor(t, c.Flags())
		d.want(t, "problem", "persistence", primary.Addr, "rdb_last_bgsave_status is err", "MISCONF")
		d.wantOnly(t, "persistence")
		if err := os.Remove(obstacle); err != nil {
			t.Fatal(err)
		}
		primary.Do("SAVE")
	})
	t.Run("a slow command, without its arguments", func(t *testing.T) {
		configure(t, "slowlog-log-slower-than", "100000", primary)
		defer primary.Do("SLOWLOG", "RESET")
		primary.Do("DEBUG", "SLEEP", "0.15")
		result := run(t, "", "doctor", c.Flags()...)
		wantText(t, result.Stdout, "WARNING    slow-commands\nnode       "+primary.Addr+"\nevidence   ", "DEBUG", "0 problems, 1 warning.")
		if strings.Contains(result.Stdout, "SLEEP") || result.Code != 0 {
			t.Errorf("got %+v", result)
		}
	})
	t.Run("a slow log that is off", func(t *testing.T) {
		configure(t, "slowlog-log-slower-than", "-1", primary)
		runDoctor(t, c.Flags()).want(t, "unchecked", "not-available", primary.Addr, "slow log is off")
	})
	t.Run("memory near the limit", func(t *testing.T) {
		configure(t, "maxmemory", "500kb", primary)
		runDoctor(t, c.Flags()).want(t, "warning", "memory", primary.Addr, "of 500 KiB", "noeviction")
		configure(t, "maxmemory-policy", "volatile-lru", primary)
		runDoctor(t, c.Flags()).want(t, "warning", "memory", primary.Addr, "no key that expires")
		configure(t, "maxmemory-policy", "allkeys-lru", primary)
		d := runDoctor(t, c.Flags())
		d.want(t, "warning", "client-memory", primary.Addr, "maxmemory-clients")
		d.wantOnly(t, "client-memory")
		configure(t, "maxmemory-clients", "100mb", primary)
		runDoctor(t, c.Flags()).wantOnly(t)
	})
	t.Run("clients near the limit, and at it", func(t *testing.T) {
		configure(t, "maxclients", "50", primary)
		connect := func(count int) {
			for range count {
				conn, err := net.Dial("tcp", primary.Addr)
				if err != nil {
					t.Fatal(err)
				}
				t.Cleanup(func() { conn.Close() })
			}
		}
		connect(34)
		runDoctor(t, c.Flags()).want(t, "warning", "clients", primary.Addr, "maxclients is 50")
		connect(16)
		runDoctor(t, c.Flags()).want(t, "problem", "unreachable", primary.Addr, "max number of clients", "raise maxclients")
	})
	t.Run("many keys under one tag", func(t *testing.T) {
		defer primary.Do("FLUSHALL")
		primary.Do("DEBUG", "POPULATE", "12000", "{"+key+"}")
		runDoctor(t, c.Flags()).want(t, "warning", "uneven-shards", primary.Addr, "12,000 keys", "hash tag")
	})
	t.Run("a replica that falls behind", func(t *testing.T) {
		defer replica.Do("CLIENT", "UNPAUSE")
		defer primary.Do("DEL", key)
		replica.Do("CLIENT", "PAUSE", "60000", "WRITE")
		primary.Do("SET", key, strings.Repeat("x", 20<<20))
		runDoctor(t, c.Flags()).want(t, "warning", "lagging-replica", replica.Addr, "20 MiB behind "+primary.Addr)
	})
	t.Run("a replica that cannot log in", func(t *testing.T) {
		configure(t, "masterauth", "wrong", replica)
		configure(t, "masteruser", "nobody", replica)
		replica.Do("CLIENT", "KILL", "TYPE", "master")
		runDoctor(t, c.Flags()).want(t, "warning", "lagging-replica", replica.Addr, "is down")
	})
}

// uncover makes every node forget a range. Gossip under way can bring it back.
func uncover(t *testing.T, c *testcluster.Cluster, first, last int) {
	testcluster.Eventually(t, "the slots to stay unassigned", func() bool {
		gone := true
		for _, node := range c.Nodes() {
			_, err := node.Try("CLUSTER", "DELSLOTSRANGE", strconv.Itoa(first), strconv.Itoa(last))
			gone = gone && err != nil
		}
		return gone
	})
}

// The cases share a cluster, which gets worse with each.
func TestDoctorOnSlots(t *testing.T) {
	t.Parallel()
	c := startHealthy(t, testcluster.Options{})
	first, second, third := c.Nodes()[0], c.Nodes()[1], c.Nodes()[2]

	t.Run("shards without replicas", func(t *testing.T) {
		d := runDoctor(t, c.Flags())
		d.want(t, "warning", "no-replica", second.Addr)
		d.wantOnly(t, "no-replica")
	})
	t.Run("an announced address that cannot be reached", func(t *testing.T) {
		forward := testcluster.StartProxy(t, first.Addr)
		closed := testcluster.Standalone(t, testcluster.Options{})
		closed.Kill()
		d := runDoctor(t, []string{"--seeds", forward.Addr + "," + closed.Addr, "--remap", first.Addr + "=" + closed.Addr + "," + second.Addr + "=" + closed.Addr})
		d.want(t, "problem", "announced-address", first.Addr, "connection refused", "--remap "+first.Addr+"="+forward.Addr)
		d.want(t, "problem", "announced-address", second.Addr, "other nodes are in touch")
		d.want(t, "warning", "dead-seed", closed.Addr)
	})
	t.Run("an announced address that leads to another node", func(t *testing.T) {
		d := runDoctor(t, c.Flags("--remap", first.Addr+"="+second.Addr))
		d.want(t, "problem", "announced-address", first.Addr, second.ID[:8]+" answers there")
	})
	t.Run("a slot left migrating, or only importing", func(t *testing.T) {
		c.BeginMigration(7, second)
		third.Do("CLUSTER", "SETSLOT", "9", "IMPORTING", first.ID)
		d := runDoctor(t, c.Flags())
		d.want(t, "warning", "migrating", first.Addr, "slot 7 from "+first.Addr+" to "+second.Addr)
		d.want(t, "warning", "migrating", third.Addr, "slot 9 from "+first.Addr)
		wantText(t, run(t, "", "topology", c.Flags()...).Stdout, "MIGRATING FROM", first.Addr+"  "+second.Addr+"  7\n")
	})
	t.Run("a node that disagrees is named even as the only seed", func(t *testing.T) {
		third.Do("CLUSTER", "DELSLOTS", "16383")
		d := runDoctor(t, []string{"--seeds", third.Addr})
		d.want(t, "problem", "disagreement", third.Addr, "slot 16383 to nobody, and not to "+third.Addr)
		d.wantOnly(t, "disagreement", "migrating", "no-replica")
	})
	t.Run("uncovered slots", func(t *testing.T) {
		configure(t, "cluster-require-full-coverage", "yes", first)
		slot := c.Slot("lost")
		uncover(t, c, slot, slot)
		d := runDoctor(t, c.Flags())
		if f := d.Findings[0]; f.Check != "uncovered-slots" || !strings.Contains(f.Evidence, strconv.Itoa(slot)) {
			t.Errorf("got %+v", d.Findings)
		}
		d.want(t, "problem", "cluster-down", first.Addr)
		wantText(t, run(t, "", "topology", c.Flags()...).Stdout, "UNCOVERED SLOTS\n"+strconv.Itoa(slot))
		wantText(t, run(t, "", "locate", c.Flags("lost")...).Stdout, "uncovered")
	})
	t.Run("uneven slots", func(t *testing.T) {
		uncover(t, c, 1000, 5400)
		d := runDoctor(t, c.Flags())
		if f := d.Findings[len(d.Findings)-1]; f.Check != "uneven-shards" || !strings.Contains(f.Remedy, "rebalance") {
			t.Errorf("got %+v", d.Findings)
		}
	})
	t.Run("no seed answers", func(t *testing.T) {
		first.Kill()
		second.Freeze()
		flags := []string{"--seeds", first.Addr + "," + second.Addr, "--dial-timeout", "500ms"}
		d := runDoctor(t, flags)
		d.want(t, "problem", "unreachable", first.Addr, "connection refused")
		d.want(t, "problem", "stalled", second.Addr)
		if result := run(t, "", "topology", flags...); result.Code != 1 || !strings.Contains(result.Stderr, "seed "+first.Addr) {
			t.Errorf("got %+v", result)
		}
	})
}

func TestDoctorOnTheEmbeddedStore(t *testing.T) {
	t.Parallel()
	store, err := localcluster.StartEmbedded()
	if err != nil {
		t.Fatal(err)
	}
	defer store.Close()
	runDoctor(t, []string{"--seeds", store.Seeds()[0]}).wantOnly(t, "no-replica", "not-available")
}

func TestDoctorOnTLS(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	node, cert := testcluster.Standalone(t, testcluster.Options{TLS: ca}), ca.Issue("doctor")
	flags := []string{"--seeds", node.Addr, "--cluster-cert-file", cert.CertFile, "--cluster-key-file", cert.KeyFile}
	runDoctor(t, flags[:2]).want(t, "problem", "unreachable", node.Addr, "--cluster-tls")
	runDoctor(t, flags).want(t, "problem", "refused", node.Addr, "--cluster-ca-file")
	runDoctor(t, append(flags, "--cluster-ca-file", ca.File)).wantOnly(t, "no-replica")
}
