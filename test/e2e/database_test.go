package e2e

import (
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestEveryConnectionUsesTheSeedsDatabase(t *testing.T) {
	t.Parallel()
	m := startMonitored(t, testcluster.SentinelOptions{Count: 1})
	m.primary.Do("MSET", "k", "of database 0", "other", "of database 0")
	for database, flags := range map[string][]string{
		"db1": {"--seeds", "redis://" + m.primary.Addr + "/1"},
		"db2": {"--seeds", m.sentinels[0].Addr + "/2", "--sentinel-primary", testcluster.PrimaryName},
	} {
		s := start(t, servertest.Options{Args: flags, Env: []string{"SLOTGATE_NEAR_CACHE=1MiB"}})
		for range 2 { // The second time on new connections.
			s.set("k", database)
			m.primary.Do("WAIT", "1", "0")
			equal(t, "strong reads", s.mget("k", "other"), []string{database, missing})
			equal(t, "an eventual read", s.read("k", eventual), database)
			equal(t, "a script", string(must(s.Eval(s.ctx(), script("return redis.call('GET', KEYS[1])", "k")))(t).Result.GetData()), database)
			equal(t, "a scan", must(s.Scan(s.ctx(), new(cachev1.ScanRequest)))(t).Keys, raw("k"))
			m.primary.Do("CLIENT", "KILL", "TYPE", "normal")
			testcluster.Eventually(t, "a new connection", func() bool { return failure(s.Set(s.ctx(), setting("k", "x"))) == nil })
		}
		equal(t, "the keys of "+database, strings.HasPrefix(m.primary.Info(database), "keys=1,"), true)
		shown := servertest.Run(t, "", append([]string{"topology", "--json"}, flags...)...)
		equal(t, "topology counts the database's keys", strings.Contains(shown.Stdout, `"keys":1,`), true)
	}
	equal(t, "database 0", m.primary.Do("GET", "k").Text(), "of database 0")
}

func TestADatabaseThatCannotBeUsedIsRefusedWithTheReason(t *testing.T) {
	t.Parallel()
	for seed, want := range map[string]string{
		testcluster.Start(t, testcluster.Options{Primaries: 1}).Seeds()[0] + "/1": "cluster mode, where only database 0",
		testcluster.Standalone(t, testcluster.Options{}).Addr + "/99":             "database 99 cannot be selected",
	} {
		s := start(t, servertest.Options{Args: []string{"--seeds", seed}, Unready: true})
		testcluster.Eventually(t, "the log to say "+want, func() bool { return strings.Contains(s.Logs(), want) })
		wantError(t, failure(s.Set(withDefaultTimeout(t), setting("k", "v"))), "CLUSTER_REFUSED", want)
		equal(t, "doctor names the remedy", strings.Contains(servertest.Run(t, "", "doctor", "--seeds", seed).Stdout, "the number after the slash"), true)
	}
}
