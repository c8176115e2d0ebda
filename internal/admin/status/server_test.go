package status_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"regexp"
	"slices"
	"strings"
	"testing"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/admin/status"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func get[Body any](t *testing.T, server *servertest.Server, path string) (body Body) {
	t.Helper()
	code, text := server.Admin(path)
	if err := json.Unmarshal([]byte(text), &body); code != http.StatusOK || err != nil {
		t.Fatalf("%s: status %d, error %v, body %s", path, code, err, text)
	}
	if strings.ContainsAny(text, "<>\x1b\u202e\ufffd") {
		t.Fatalf("%s holds raw markup, a control character or a replaced byte: %q", path, text)
	}
	return body
}

// await returns the first report for which cond holds.
func await(t *testing.T, server *servertest.Server, what string, cond func(status.Report) bool) (r status.Report) {
	t.Helper()
	testcluster.Eventually(t, what, func() bool {
		r = get[status.Report](t, server, "/status.json")
		return cond(r)
	})
	return r
}

func verdictSays(text string) func(status.Report) bool {
	return func(r status.Report) bool { return strings.Contains(r.Verdict.Text+" "+r.Verdict.Detail, text) }
}

func TestAFrozenPrimaryAndItsFailoverAreShown(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, testcluster.Options{Replicas: 1, Args: []string{"--cluster-replica-no-failover", "yes"}})
	server := servertest.Start(t, servertest.Options{Args: nodes.Flags()})
	primary := nodes.Primaries()[1]
	replica, slots := nodes.Replica(primary), nodes.Slots(primary)

	shard := await(t, server, "a healthy verdict", verdictSays("are served 3 shards, 6 nodes")).Shards[1]
	if shard.Primary.Addr != primary.Addr || shard.Replicas[0].Addr != replica.Addr || shard.Slots.Count != len(slots) || int(shard.Slots.Ranges[0][0]) != slots[0] {
		t.Errorf("the second shard is %+v, want %s and %s with %d slots from %d", shard, primary, replica, len(slots), slots[0])
	}

	primary.Freeze()
	r := await(t, server, "the verdict to name the node", verdictSays("Node "+primary.Addr+" does not answer: 5,461 slots"))
	if r.Verdict.Level != status.Critical || !r.Shards[1].Primary.Unreachable || !strings.Contains(r.Verdict.Detail, "no reply") {
		t.Errorf("the verdict is %+v, and the node %+v", r.Verdict, r.Shards[1].Primary)
	}

	replica.Do("CONFIG", "SET", "cluster-replica-no-failover", "no")
	await(t, server, "the failover among the events", func(r status.Report) bool {
		return slices.ContainsFunc(r.Events, func(e status.Event) bool {
			return strings.Contains(e.Text, "failover") && e.Facts["from"] == primary.Addr && e.Facts["to"] == replica.Addr
		})
	})
}

func TestMigrationsShowWithoutTraffic(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, testcluster.Options{NodeTimeout: 10 * time.Second, Users: []string{"app on >secret ~* +@all"}})
	server := servertest.Start(t, servertest.Options{
		Args: nodes.Flags("--cluster-user", "app"), Env: []string{"SLOTGATE_CLUSTER_PASSWORD=secret"},
	})
	from, to := nodes.Primaries()[0], nodes.Primaries()[2]
	migration := nodes.BeginMigration(7, to)

	before, refreshes := from.Calls("cluster|nodes"), server.Metric("slotgate_topology_refreshes_total")
	testcluster.Eventually(t, "the server to go about its work", func() bool {
		return server.Metric("slotgate_topology_refreshes_total") > refreshes
	})
	if asked := from.Calls("cluster|nodes") - before; asked > 0 {
		t.Errorf("the node was asked %d times while nobody looked", asked)
	}

	started := time.Now()
	r := await(t, server, "the migration", verdictSays("1 slot is migrating"))
	if want := []status.Migration{{Slot: 7, From: from.Addr, To: to.Addr}}; !slices.Equal(r.Migrations, want) {
		t.Errorf("the migrations are %v, want %v", r.Migrations, want)
	}
	for range 30 {
		server.Admin("/status.json")
	}
	if asked, took := from.Calls("cluster|nodes")-before, time.Since(started); asked > 1+int(took.Seconds()) {
		t.Errorf("the node was asked %d times in %v", asked, took)
	}

	migration.Finish()
	await(t, server, "the migration to end", func(r status.Report) bool { return len(r.Migrations) == 0 })

	from.Do("ACL", "SETUSER", "app", "-cluster|nodes")
	await(t, server, "a refusal that is no fault", func(r status.Report) bool {
		return strings.Contains(r.MigrationsError, "NOPERM") && r.Verdict.Level == status.OK
	})
}

const (
	oddKey      = "<script>private</script>\x1b[2J\u202e\xff"
	oddKeyShown = `<script>private</script>\x1b[2J\u202e\xff`
)

// serveOddKey makes oddKey hot, and part of a node's error: a node that lacks a
// command repeats its arguments.
func serveOddKey(t *testing.T, flags ...string) (*servertest.Server, status.Report) {
	t.Helper()
	node := testcluster.Standalone(t, testcluster.Options{Args: []string{"--rename-command", "SET", ""}})
	server := servertest.Start(t, servertest.Options{Args: append(flags, "--seeds", node.Addr)})
	if _, err := server.MGet(t.Context(), &cachev1.MGetRequest{Keys: slices.Repeat([][]byte{[]byte(oddKey)}, 4000)}); err != nil {
		t.Fatal(err)
	}
	if _, err := server.Set(t.Context(), &cachev1.SetRequest{Key: []byte(oddKey)}); err == nil {
		t.Fatal("Set succeeded on a node without SET")
	}
	r := await(t, server, "the error to be counted", func(r status.Report) bool { return len(r.Traffic.Errors) > 0 })
	if e := r.Traffic.Errors[0]; e.Reason != "CLUSTER_REFUSED" || e.Count != 1 {
		t.Errorf("the errors are %+v, want one CLUSTER_REFUSED", r.Traffic.Errors)
	}
	if slot := get[status.Location](t, server, "/locate.json?key="+url.QueryEscape(oddKey)).Slot; len(r.HotSlots) != 1 || r.HotSlots[0].Slot != slot {
		t.Errorf("the hottest slots are %v, want %d", r.HotSlots, slot)
	}
	return server, r
}

func TestKeysAndErrorsStayText(t *testing.T) {
	t.Parallel()
	server, r := serveOddKey(t, "--show-keys")
	if len(r.HotKeys) != 1 || *r.HotKeys[0].Key != oddKeyShown {
		t.Errorf("the hottest keys are %v, want %s", r.HotKeys, oddKeyShown)
	}
	refusal := &cachev1.EvalRequest{Script: "error({err = 'MISCONF Errors writing to the AOF file: ' .. KEYS[1]})", Keys: [][]byte{[]byte(oddKey)}}
	if _, err := server.Eval(t.Context(), refusal); err == nil {
		t.Fatal("the script succeeded")
	}
	r = get[status.Report](t, server, "/status.json")
	if last := r.Shards[0].Primary.LastError; last == nil || !strings.Contains(last.Text, oddKeyShown) {
		t.Errorf("the last error is %+v, want one with %s", last, oddKeyShown)
	}
}

func TestNoKeyIsNamedWithoutTheFlag(t *testing.T) {
	t.Parallel()
	server, r := serveOddKey(t)
	if _, body := server.Admin("/status.json"); strings.Contains(body, "private") || r.HotKeys != nil {
		t.Errorf("a key is named: %s", body)
	}
}

func TestLocate(t *testing.T) {
	t.Parallel()
	nodes := testcluster.Start(t, testcluster.Options{NodeTimeout: 10 * time.Second})
	server := servertest.Start(t, servertest.Options{Args: nodes.Flags()})
	for key, want := range map[string]status.Location{
		"":            {},
		"a b+c&d=é;%": {Key: "a b+c&d=é;%"},
		"{user:1}:x":  {Key: "{user:1}:x", HashTag: "user:1"},
		oddKey:        {Key: oddKeyShown},
	} {
		got := get[status.Location](t, server, "/locate.json?key="+url.QueryEscape(key))
		if got.Key != want.Key || got.HashTag != want.HashTag || int(got.Slot) != nodes.Slot(key) || got.Shard.Primary.Addr != nodes.Owner(key).Addr {
			t.Errorf("%q: got %+v, want %+v in slot %d on %s", key, got, want, nodes.Slot(key), nodes.Owner(key))
		}
	}
	for path, want := range map[string]string{"/locate.json": "no key", "/locate.json?key=100%": "percent-encoded"} {
		if code, body := server.Admin(path); code != http.StatusBadRequest || !strings.Contains(body, want) {
			t.Errorf("%s: status %d and %q, want 400 and %q", path, code, body, want)
		}
	}
}

func TestThePageIsServedWithoutATopology(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Password: "secret"})
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr}, Unready: true})
	if r := await(t, server, "the cause", verdictSays("NOAUTH")); r.Verdict.Level != status.Critical || r.Uncovered.Count != 16384 {
		t.Errorf("the verdict is %+v, with %d slots uncovered", r.Verdict, r.Uncovered.Count)
	}
	if location := get[status.Location](t, server, "/locate.json?key=k"); location.Shard != nil {
		t.Errorf("a key is on %+v", location.Shard)
	}

	response, err := http.Head("http://" + server.AdminAddr + "/")
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	if policy := response.Header.Get("Content-Security-Policy"); !strings.Contains(policy, "default-src 'none'") || strings.Contains(policy, "unsafe") {
		t.Errorf("the policy is %q", policy)
	}
	_, page := server.Admin("/")
	links := regexp.MustCompile(`(?:src|href)="([^"]*)"`).FindAllStringSubmatch(page, -1)
	if len(links) == 0 {
		t.Errorf("the page links to nothing: %s", page)
	}
	for _, link := range links {
		if code, _ := server.Admin("/" + link[1]); code != http.StatusOK {
			t.Errorf("the page links to %s, which the server answers with %d", link[1], code)
		}
	}
	if code, _ := server.Admin("/other"); code != http.StatusNotFound {
		t.Errorf("an unknown path is answered with %d", code)
	}
}
