package e2e

import (
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A monitored shard is a primary and a replica under sentinels.
type monitoredShard struct {
	primary, replica *testcluster.Node
	sentinels        []*testcluster.Sentinel
}

func startMonitored(t *testing.T, options testcluster.SentinelOptions) monitoredShard {
	nodes := testcluster.Options{Password: options.NodePassword}
	m := monitoredShard{primary: testcluster.Standalone(t, nodes), replica: testcluster.Standalone(t, nodes)}
	m.replica.ReplicateFrom(m.primary)
	m.sentinels = testcluster.StartSentinels(t, m.primary, options)
	return m
}

func sentinelFlags(sentinels ...*testcluster.Sentinel) []string {
	var seeds []string
	for _, sentinel := range sentinels {
		seeds = append(seeds, sentinel.Addr)
	}
	return []string{"--seeds", strings.Join(seeds, ","), "--sentinel-primary", testcluster.PrimaryName}
}

func TestSentinelFailovers(t *testing.T) {
	if testing.Short() {
		t.Skip("sentinels take seconds to meet and to fail over")
	}
	for name, cause := range map[string]func(monitoredShard){
		"the primary dies": func(m monitoredShard) { m.primary.Kill() },
		// The old primary stays up and takes writes for several seconds more.
		"an operator asks, and the only seed is frozen": func(m monitoredShard) {
			m.sentinels[0].Freeze()
			m.sentinels[1].Do("SENTINEL", "FAILOVER", testcluster.PrimaryName)
		},
	} {
		t.Run(name, func(t *testing.T) {
			m := startMonitored(t, testcluster.SentinelOptions{Count: 3})
			s := serve(t, append(sentinelFlags(m.sentinels[0]), "--refresh-interval=1h")...)
			s.fill("k")
			m.primary.Do("WAIT", "1", "0")
			testcluster.Eventually(t, "a replica read", func() bool {
				return s.read("k", eventual) == "k" && m.replica.Calls("get") > 0
			})
			reads := startLoad(t, 2, time.Millisecond, s.reads("k"))

			cause(m)
			testcluster.Eventually(t, "the switch", func() bool { return m.sentinels[1].Primary() == m.replica.Addr })
			switched := time.Now()
			testcluster.Eventually(t, "a write on the new primary", func() bool {
				_, err := s.Set(s.ctx(), setting("written", "x"))
				found, _ := m.replica.Try("EXISTS", "written") // Sentinels cut a node's connections when they promote it.
				return err == nil && found.Int == 1
			})
			atMost(t, "time until writes work", time.Since(switched), time.Second)
			m.replica.Do("SET", "fresh", "x")
			equal(t, "a strong read", s.get("fresh"), "x")
			reads.run(50)
		})
	}
}

func TestSentinelsWithTheirOwnPassword(t *testing.T) {
	t.Parallel()
	const user = "user app on >app-secret &* +subscribe +sentinel|masters +sentinel|get-master-addr-by-name +sentinel|replicas +sentinel|sentinels +sentinel|myid"
	m := startMonitored(t, testcluster.SentinelOptions{Count: 1, Password: "sentinel-secret", NodePassword: "node-secret", Config: []string{user}})
	secrets := testcluster.Mount(t, testcluster.Files{"node": "node-secret", "sentinel": "sentinel-secret", "app": "app-secret"})
	flags := func(more ...string) []string {
		return append(sentinelFlags(m.sentinels...), append(more, "--cluster-password-file", secrets.Path("node"))...)
	}
	own := flags("--sentinel-password-file", secrets.Path("sentinel"))

	for _, args := range [][]string{own, flags("--sentinel-user=app", "--sentinel-password-file", secrets.Path("app"))} {
		s := serve(t, args...)
		s.fill("k")
		report := s.statusReport()
		if shard := report.Shards[0]; shard.Primary.Addr != m.primary.Addr || len(shard.Replicas) != 1 || report.Verdict.Level != "ok" {
			t.Errorf("the status is %+v with %+v", report.Verdict, shard)
		}
		equal(t, "warnings", strings.Count(s.Logs(), `"WARN"`), 0)
	}
	wantOutput(t, "topology", own, 0, m.primary.Addr+" primary ok", m.replica.Addr+" replica ok")
	wantOutput(t, "locate", append(own, "k"), 0, m.primary.Addr+" "+m.replica.Addr)
	wantOutput(t, "doctor", own, 0, "WARNING sentinel", "at least three", "2 nodes: 0 problems, 1 warning.")
	wantOutput(t, "doctor", flags(), 1, "PROBLEM refused", "--sentinel-password-file")
}

func TestSentinelMistakesAreNamed(t *testing.T) {
	t.Parallel()
	m := startMonitored(t, testcluster.SentinelOptions{Count: 1})
	sentinel := m.sentinels[0].Addr
	for name, tc := range map[string]struct {
		args  []string
		words []string
	}{
		"a sentinel as a plain seed":  {[]string{"--seeds", sentinel}, []string{"Redis Sentinel", "--sentinel-primary"}},
		"the same, with a login":      {[]string{"--seeds", sentinel, "--cluster-user=app"}, []string{"Redis Sentinel", "--sentinel-primary"}},
		"a node given as a sentinel":  {[]string{"--seeds", m.primary.Addr, "--sentinel-primary=cache"}, []string{"not a sentinel"}},
		"a name that is not the same": {[]string{"--seeds", sentinel, "--sentinel-primary=mymaster"}, []string{`"mymaster"`, `["cache"]`}},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, servertest.Options{Args: tc.args, Unready: true})
			wantError(t, failure(s.Get(s.ctx(), getting("k"))), "CLUSTER_REFUSED", tc.words...)
			equal(t, "ready", s.Ready(), false)
			wantOutput(t, "doctor", tc.args, 1, append(tc.words, "PROBLEM sentinel")...)
		})
	}
	wantOutput(t, "doctor", []string{"--seeds", sentinel, "--sentinel-user=app"}, 2, "need --sentinel-primary")
}

func TestASentinelOfAnotherDeploymentIsNotFollowed(t *testing.T) {
	t.Parallel()
	ours := startMonitored(t, testcluster.SentinelOptions{Count: 1})
	other := testcluster.Standalone(t, testcluster.Options{})
	stranger := testcluster.StartSentinels(t, other, testcluster.SentinelOptions{
		Count: 1, Config: []string{"sentinel config-epoch " + testcluster.PrimaryName + " 9"},
	})[0]
	other.Do("SET", "k", "the stranger's")
	reused := testcluster.StartProxy(t, ours.sentinels[0].Addr)
	s := serve(t, "--seeds", ours.sentinels[0].Addr+","+reused.Addr, "--sentinel-primary", testcluster.PrimaryName, "--refresh-interval=1s")
	s.fill("k")
	calls := startLoad(t, 1, time.Millisecond, s.reads("k"))

	reused.Retarget(stranger.Addr)
	testcluster.Eventually(t, "a warning that names both", func() bool {
		return strings.Contains(s.Logs(), "serving the primary "+ours.primary.Addr) && strings.Contains(s.Logs(), "ignoring the primary "+other.Addr)
	})
	calls.run(20)

	// The stranger is then the only sentinel that answers.
	ours.sentinels[0].Kill()
	testcluster.Eventually(t, "the stranger to be reported", func() bool { return strings.Contains(s.Logs(), "only to a stranger") })
	calls.run(20)
	equal(t, "reads of the stranger", other.Calls("get"), 0)
}

func TestARebuiltSentinelDeploymentIsAdopted(t *testing.T) {
	if testing.Short() {
		t.Skip("waits until the old deployment has been gone for long enough")
	}
	t.Parallel()
	old := startMonitored(t, testcluster.SentinelOptions{Count: 1})
	rebuilt := startMonitored(t, testcluster.SentinelOptions{Count: 1})
	rebuilt.primary.Do("SET", "k", "new")
	seed := testcluster.StartProxy(t, old.sentinels[0].Addr)
	s := serve(t, "--seeds", seed.Addr, "--sentinel-primary", testcluster.PrimaryName)
	s.fill("k")

	old.sentinels[0].Kill()
	old.primary.Kill()
	seed.Retarget(rebuilt.sentinels[0].Addr)
	equal(t, "a read", s.get("k"), "new")
	equal(t, "warnings", strings.Count(s.Logs(), "was rebuilt"), 1)
}

func TestAStaleSentinelThatAnswersFirstIsNotFollowed(t *testing.T) {
	t.Parallel()
	old, promoted := testcluster.Standalone(t, testcluster.Options{}), testcluster.Standalone(t, testcluster.Options{})
	staleConfig := []string{"user default on nopass &* +@all -publish"} // It cannot be told of the failover.
	var slow []string
	for range 2 {
		sentinel := testcluster.StartSentinels(t, promoted, testcluster.SentinelOptions{
			Count: 1, Config: []string{"sentinel config-epoch " + testcluster.PrimaryName + " 1"},
		})[0]
		proxy := testcluster.StartProxy(t, sentinel.Addr)
		proxy.Delay(300 * time.Millisecond)
		slow = append(slow, proxy.Addr)
		staleConfig = append(staleConfig, strings.Join([]string{
			"sentinel known-sentinel", testcluster.PrimaryName, strings.Replace(proxy.Addr, ":", " ", 1), sentinel.Do("SENTINEL", "MYID").Text(),
		}, " "))
	}
	stale := testcluster.StartSentinels(t, old, testcluster.SentinelOptions{Count: 1, Config: staleConfig})[0]

	for _, seeds := range []string{stale.Addr, stale.Addr + "," + strings.Join(slow, ",")} {
		args := []string{"--seeds", seeds, "--sentinel-primary", testcluster.PrimaryName}
		serve(t, args...).fill("k")
		equal(t, "SETs on the old primary", old.Calls("set"), 0)
		wantOutput(t, "locate", append(args, "k"), 0, promoted.Addr)
	}
}

func TestAReplicaOfAnUnrelatedPrimaryGetsNoReads(t *testing.T) {
	t.Parallel()
	m := startMonitored(t, testcluster.SentinelOptions{Count: 1})
	stranger := testcluster.Standalone(t, testcluster.Options{})
	stranger.Do("SET", "k", "the stranger's")
	s := serve(t, sentinelFlags(m.sentinels...)...)
	s.fill("k")
	s.readUntilReplica(m.replica, "k")

	m.sentinels[0].Freeze() // It would repair the replica.
	m.replica.ReplicateFrom(stranger)
	testcluster.Eventually(t, "the replica to get no more reads", func() bool {
		gets := m.replica.Calls("get")
		for range 60 {
			s.read("k", eventual)
		}
		return m.replica.Calls("get") == gets
	})
	s.awaitLog("follows another primary")
}
