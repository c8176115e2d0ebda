package browser

import (
	"context"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/dev/demo"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestPageFollowsAMigrationAndAFailover(t *testing.T) {
	t.Parallel()
	// Automatic failover is off, so that the outage lasts while the test checks the page.
	nodes := testcluster.Start(t, testcluster.Options{Replicas: 1, NodeTimeout: 3 * time.Second, Args: []string{
		"--cluster-replica-no-failover", "yes", "--cluster-require-full-coverage", "no",
	}})
	server := servertest.Start(t, servertest.Options{Args: nodes.Flags("--show-keys")})
	sendTraffic(t, server)
	page := open(t, "http://"+server.AdminAddr+"/")

	page.await("#verdict.ok", "All 16,384 slots are served")
	page.await("#nodes tr.replica", "replica")
	page.await("#hot-keys", "item:1")
	slot, target := nodes.Slot("{basket}"), nodes.Primaries()[0]
	migration := nodes.BeginMigration(slot, target)
	page.await("#legend", fmt.Sprintf("slot %d is migrating from %s to %s", slot, nodes.Owner("{basket}"), target))
	page.do(chromedp.SendKeys("#key", "{basket}:7"))
	page.await("#location", fmt.Sprintf("{basket}:7 is in slot %d, by its hash tag basket", slot))
	page.view("healthy")
	if red := page.redShare(); red > 0.01 {
		t.Errorf("%.0f%% of a healthy cluster's slots are red", 100*red)
	}
	migration.Finish()
	page.await("#events", "slots moved")
	page.await("#location", "on "+target.Addr)

	primary := nodes.Primaries()[1]
	replica, key := nodes.Replica(primary), nodes.KeyOn(primary, "item:")
	primary.Kill()
	page.await("#verdict.critical", "Node "+primary.Addr+" does not answer")
	page.await("#nodes tr.sick", primary.Addr)
	page.await("#errors", "NODE_UNREACHABLE")
	if red := page.redShare(); red < 0.3 || red > 0.36 {
		t.Errorf("%.0f%% of the slots are red, want a third", 100*red)
	}
	evaluate[string](page, `document.getElementById("key").value = ""`)
	page.do(chromedp.SendKeys("#key", key))
	page.await("#location", "on "+primary.Addr+" (down)")
	page.view("failover")

	replica.Do("CONFIG", "SET", "cluster-replica-no-failover", "no")
	page.await("#events", "from "+primary.Addr+" to "+replica.Addr)
	page.await("#events", "a failover")
	page.await("#verdict.warning", "Node "+replica.Addr+" has no replica")
	primary.Restart()
	page.await("#verdict.ok", "3 shards, 6 nodes")
	page.view("recovered")

	server.Terminate()
	page.await("#verdict.critical", "This server does not answer")
}

func sendTraffic(t *testing.T, server *servertest.Server) {
	done := make(chan error)
	go func(ctx context.Context) { done <- demo.Demo{Server: server.Addr, Say: func(string) {}}.Run(ctx) }(t.Context())
	t.Cleanup(func() {
		if err := <-done; err != nil {
			t.Error(err)
		}
	})
}

func TestKeysAndErrorsStayText(t *testing.T) {
	const markup = `<img src=x onerror="document.title='owned'">`
	node := testcluster.Standalone(t, testcluster.Options{})
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr, "--show-keys"}})
	page := open(t, "http://"+server.AdminAddr+"/")

	key := []byte(markup + "\x1b[2J\u202e\xff")
	if _, err := server.MGet(t.Context(), &cachev1.MGetRequest{Keys: slices.Repeat([][]byte{key}, 5000)}); err != nil {
		t.Fatal(err)
	}
	refusal := &cachev1.EvalRequest{Script: "error({err = 'MISCONF Errors writing to the AOF file: ' .. KEYS[1]})", Keys: [][]byte{key}}
	if _, err := server.Eval(t.Context(), refusal); err == nil {
		t.Fatal("the script succeeded")
	}
	page.await("#hot-keys", markup+`\x1b[2J\u202e\xff`)
	page.await("#nodes .error", markup)
	page.do(chromedp.SendKeys("#key", markup))
	page.await("#location", markup+" is in slot")
	if images := evaluate[int](page, `document.querySelectorAll("main img, #verdict img").length`); images > 0 {
		t.Errorf("markup became %d elements", images)
	}
	page.view("markup")
}
