package e2e

import (
	"errors"
	"os"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestNamedScriptsAreReloadedAndKeepTheirLastGoodVersion(t *testing.T) {
	t.Parallel()
	volume := testcluster.Mount(t, testcluster.Files{"a.lua": "return 'a1'", "b.lua": "return 'b1'"})
	node, s := standalone(t, "--script-dir", volume.Path(""))
	run := func(name string) string {
		response, err := s.Eval(s.ctx(), &cachev1.EvalRequest{Name: name})
		return reason(err) + string(response.GetResult().GetData())
	}
	digest := node.Do("SCRIPT", "LOAD", "return 'a1'").Text()
	s.awaitLog("a=" + digest)

	volume.Update(testcluster.Files{"a.lua": "return 'a2' +", "b.lua": "return 'b2'", "new.lua": "return 'new'", "bad.lua": "\nif"})
	s.awaitLog("a.lua does not compile")
	equal(t, "results", []string{run("a"), run("b"), run("new"), run("bad")}, []string{"a1", "b2", "new", "BAD_REQUEST"})
	equal(t, "failed reloads", s.Metric("slotgate_reload_failed"), 1)
	if _, page := s.Admin("/status.json"); !strings.Contains(page, digest) || !strings.Contains(page, "bad.lua does not compile") {
		t.Errorf("the status is %s", page)
	}

	volume.Update(testcluster.Files{"a.lua": "return 'a3'"})
	equal(t, "removing", errors.Join(os.Remove(volume.Path("bad.lua")), os.Remove(volume.Path("b.lua"))), nil)
	testcluster.Eventually(t, "the mended script", func() bool {
		return run("a") == "a3" && run("b") == "BAD_REQUEST" && s.Metric("slotgate_reload_failed") == 0
	})
}

func TestAScriptThatDoesNotCompileStopsTheStart(t *testing.T) {
	t.Parallel()
	volume := testcluster.Mount(t, testcluster.Files{"limit.lua": "local n = 1\nreturn n != 2"})
	result := servertest.Run(t, "", "serve", "--seeds=127.0.0.1:1", "--script-dir", volume.Path(""))
	if result.Code == 0 || !strings.Contains(result.Stderr, "limit.lua does not compile: line 2") {
		t.Errorf("got %+v", result)
	}
}

func TestAnErrorReplyArrivesAsData(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	st := s.multiplex()
	for source, want := range map[string]string{
		"return redis.error_reply('RATE_LIMITED 30')":  "RATE_LIMITED 30",
		"error({err = 'RATE_LIMITED 30'})":             "RATE_LIMITED 30",
		"return {err = 'X ' .. string.rep('é', 5000)}": "X " + strings.Repeat("é", 599) + "…",
	} {
		equal(t, source, servertest.Reason(failure(s.Eval(s.ctx(), script(source)))).Metadata["reply"], want)
		st.send(1, &cachev1.Call{Request: &cachev1.Call_Eval{Eval: script(source)}})
		equal(t, source+" on a stream", st.replies(1)[1].GetError().GetReply(), want)
	}
	s.fill("k")
	for _, request := range []*cachev1.ExecuteRequest{pipeline("INCR k"), transaction("INCR k")} {
		equal(t, "a command's reply", must(s.Execute(s.ctx(), request))(t).Results[0].Error.GetReply(), "ERR value is not an integer or out of range")
	}
}

func TestAScriptWithAnUnusualCommentFollowsRedirects(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{Primaries: 2, NodeTimeout: noFailover})
	key := c.KeyOn(c.Primaries()[0], "counter")
	c.BeginMigration(c.Slot(key), c.Primaries()[1])
	response := must(s.Eval(s.ctx(), script("--[=== a counter ===]\nreturn redis.call('INCR', KEYS[1])", key)))(t)
	equal(t, "count", response.Result.GetInteger(), 1)
}
