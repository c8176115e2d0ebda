package security

import (
	"slices"
	"strings"
	"testing"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/known/durationpb"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// firstReleaseRules is the least ACL of the first release. Users have copied
// it, so it must keep serving the RPCs of that release.
const firstReleaseRules = "+cluster|slots +cluster|info +ping +asking +readonly +info +client|tracking " +
	"+get +set +del +incrby +type +pttl +pexpire +persist +hget +hset +eval +evalsha +eval_ro +evalsha_ro"

func TestTheACLOfTheFirstReleaseStillServes(t *testing.T) {
	t.Parallel()
	expectText(t, "the least ACL", documented(t, "ACL SETUSER slotgate on"), " ~* "+firstReleaseRules+"\n")
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 1, Password: "other", Users: []string{"app on >secret ~* " + firstReleaseRules}})
	server := servertest.Start(t, servertest.Options{
		Args: cluster.Flags("--cluster-user", "app", "--script-dir", scriptDir(t)), Env: []string{"SLOTGATE_CLUSTER_PASSWORD=secret"},
	})
	forEachUse(t, func(t *testing.T, route route, use use) {
		tag := "{" + t.Name() + "}"
		got := route.send(t.Context(), server.Conn, use.request(keys(tag+"1", tag+"2", tag+"3")...))
		if use.needs&(access.Commands|access.Scan) == 0 {
			got.expect(t, "the call", served)
			return
		}
		got.expect(t, "the call", outcome{code: codes.FailedPrecondition, reason: cachev1.Reason_REASON_CLUSTER_REFUSED})
		expectText(t, "the error", got.message, "NOPERM")
	})
}

func TestTheDocumentedACLIsEnoughAndNoMore(t *testing.T) {
	t.Parallel()
	rules := slices.Concat(strings.Fields(documented(t, "ACL SETUSER slotgate on"))[2:], strings.Fields(documented(t, "ACL SETUSER slotgate +"))[3:])
	cluster := testcluster.Start(t, testcluster.Options{
		Primaries: 2, Replicas: 1, NodeTimeout: 10 * time.Second,
		Password: "the default user's", Users: []string{strings.Join(rules, " ")},
	})
	source, target := cluster.Primaries()[0], cluster.Primaries()[1]
	asked, hot := cluster.KeyOn(source, "asked"), cluster.KeyOn(target, "hot")
	cluster.BeginMigration(cluster.Slot(asked), target)
	for _, node := range cluster.Nodes() {
		node.Do("CONFIG", "RESETSTAT")
	}
	start := func(flags ...string) *servertest.Server {
		return servertest.Start(t, servertest.Options{
			Args: cluster.Flags(append(flags, "--cluster-user", rules[0], "--script-dir", scriptDir(t))...),
			Env:  []string{"SLOTGATE_CLUSTER_PASSWORD=PASSWORD"},
		})
	}
	server, caching := start(), start("--near-cache", "1MiB")

	forEachUse(t, func(t *testing.T, route route, use use) {
		for _, key := range keys(t.Name(), "{"+asked+"}"+t.Name()) {
			for range 2 { // First the key is absent, then it has a value.
				route.send(t.Context(), server.Conn, use.request(key)).expect(t, string(key), served)
				_, err := server.Set(t.Context(), &cachev1.SetRequest{Key: key, Value: []byte("1")})
				check(t, err)
			}
		}
	})
	key, hour := []byte(hot), durationpb.New(time.Hour)
	_, err := server.GetOrLease(t.Context(), &cachev1.GetOrLeaseRequest{Key: key})
	check(t, err)
	stream := openStream(t.Context(), t, server)
	for _, request := range []proto.Message{
		&cachev1.IncrementRequest{Key: key, Ttl: hour},
		&cachev1.ExpireRequest{Key: key, Expiry: &cachev1.ExpireRequest_Ttl{Ttl: hour}},
		&cachev1.SetRequest{Key: key, Condition: &cachev1.SetRequest_IfEquals{IfEquals: []byte("1")}},
		&cachev1.GetRequest{Key: key, WithTtl: true},
		&cachev1.EvalRequest{Script: "return 1", ReadOnly: true},
		uses["MSet"].request(keys("{"+hot+"}1", "{"+hot+"}2")...),
		uses["MGet"].request(keys("{"+hot+"}1", "{"+hot+"}2", "{"+hot+"}3")...),
	} {
		exchange(stream, request)[0].expect(t, string(proto.MessageName(request)), served)
	}
	for metric, server := range map[string]*servertest.Server{"slotgate_replica_reads_total": server, "slotgate_near_cache_hits_total": caching} {
		testcluster.Eventually(t, metric+" to rise", func() bool {
			_, err := server.Get(t.Context(), &cachev1.GetRequest{Key: key, Consistency: cachev1.Consistency_CONSISTENCY_EVENTUAL})
			check(t, err)
			return server.Metric(metric) > 0
		})
	}

	for _, rule := range rules {
		if command, granted := strings.CutPrefix(rule, "+"); granted {
			testcluster.Eventually(t, "a use of "+command, func() bool { return cluster.Calls(command) > 0 })
		}
	}
	for _, node := range cluster.Nodes() {
		for _, denial := range node.Do("ACL", "LOG").Elems {
			t.Errorf("%s denied %s", node, denial.Elems[7].Text())
		}
	}
}

// expectRefusal waits until /readyz gives cause as the reason for not being ready.
func expectRefusal(t *testing.T, server *servertest.Server, cause string) {
	t.Helper()
	testcluster.Eventually(t, "/readyz to say "+cause, func() bool {
		_, reason := server.Admin("/readyz")
		return strings.Contains(reason, cause)
	})
}

func TestPasswordRotation(t *testing.T) {
	t.Parallel()
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 1, Password: "other", Users: []string{"app on >first ~* +@all"}})
	node := cluster.Nodes()[0]
	volume := testcluster.Mount(t, testcluster.Files{"password": "wrong\n"})
	server := servertest.Start(t, servertest.Options{Unready: true, Args: cluster.Flags(
		"--cluster-user", "app", "--cluster-password-file", volume.Path("password"), "--client-name", "gate-7",
	)})
	expectRefusal(t, server, "WRONGPASS")
	logsInAgain := func(with string) {
		t.Helper()
		node.Do("CLIENT", "KILL", "USER", "app")
		testcluster.Eventually(t, "a login with "+with, func() bool { return get(t.Context(), server, "a").is(served) })
	}

	swap(t, server, volume, testcluster.Files{"password": "first\r\n"}, reloaded)
	logsInAgain("the right password")
	clients := node.Do("CLIENT", "LIST")
	expectText(t, "CLIENT LIST", clients.Text(), " name=gate-7 ")

	swap(t, server, volume, testcluster.Files{"password": ""}, reloadFailed)
	logsInAgain("the last good password")

	node.Do("ACL", "SETUSER", "app", "resetpass", ">2 é")
	swap(t, server, volume, testcluster.Files{"password": "\xff\xfe2\x00 \x00\xe9\x00\r\x00\n\x00"}, reloaded)
	logsInAgain("a password that was saved as UTF-16")
}

func TestTLSToTheCluster(t *testing.T) {
	t.Parallel()
	ca, other := testcluster.NewCA(t), testcluster.NewCA(t)
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 2, TLS: ca, Password: "secret"})
	seed, client := cluster.Seeds()[0], ca.Issue("slotgate")
	identity := []string{"--cluster-cert-file", client.CertFile, "--cluster-key-file", client.KeyFile}
	start := func(t *testing.T, args ...string) *servertest.Server {
		return servertest.Start(t, servertest.Options{Unready: true, Args: args, Env: []string{"SLOTGATE_CLUSTER_PASSWORD=secret"}})
	}
	far := cluster.KeyOn(cluster.Primaries()[1], "far")
	expectService := func(t *testing.T, server *servertest.Server) {
		testcluster.Eventually(t, "the server to turn ready", server.Ready)
		get(t.Context(), server, far).expect(t, "a key on a node that is no seed", served)
	}

	for name, tc := range map[string]struct {
		args    []string
		refusal string
	}{
		"a CA":                  {append([]string{"--seeds", seed, "--cluster-tls", "--cluster-ca-file", ca.File}, identity...), ""},
		"a server name":         {append([]string{"--seeds", "rediss://" + seed, "--cluster-ca-file", ca.File, "--cluster-server-name", "localhost"}, identity...), ""},
		"a wrong server name":   {append([]string{"--seeds", seed, "--cluster-ca-file", ca.File, "--cluster-server-name", "other.test"}, identity...), "not other.test"},
		"rediss:// alone":       {[]string{"--seeds", "rediss://" + seed}, "certificate"},
		"--cluster-tls alone":   {[]string{"--seeds", seed, "--cluster-tls"}, "certificate"},
		"no client certificate": {[]string{"--seeds", seed, "--cluster-ca-file", ca.File}, "certificate required"},
	} {
		t.Run(name, func(t *testing.T) {
			if server := start(t, tc.args...); tc.refusal == "" {
				expectService(t, server)
			} else {
				expectRefusal(t, server, tc.refusal)
			}
		})
	}

	t.Run("files are reloaded", func(t *testing.T) {
		volume := testcluster.Mount(t, testcluster.TLSSecret(t, other.Issue("slotgate"), other))
		server := start(t, "--seeds", seed, "--cluster-ca-file", volume.Path("ca.crt"),
			"--cluster-cert-file", volume.Path("tls.crt"), "--cluster-key-file", volume.Path("tls.key"))
		expectRefusal(t, server, "unknown authority")
		volume.Update(testcluster.TLSSecret(t, client, ca))
		expectService(t, server)
	})
}
