package e2e

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"google.golang.org/protobuf/encoding/prototext"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestScriptResults(t *testing.T) {
	t.Parallel()
	_, s := standalone(t)
	for source, text := range map[string]string{
		"return nil -- a comment at the end":            ``,
		"return 3.9, 'more'":                            `integer: 3`,
		"return '\\255'":                                `data: "\xff"`,
		"return {ok='a\\255'}":                          `status: "a\ufffd"`,
		"return {1, {err='E x'}, {}, nil, 5}":           `list { values { integer: 1 } values { error: "E x" } values { list {} } }`,
		"return {double=3.5}":                           `number: 3.5`,
		"redis.setresp(3) return false":                 `boolean: false`,
		"return {map={a=1}}":                            `pairs { values { data: "a" } values { integer: 1 } }`,
		"return {set={a=true}}":                         `list { values { data: "a" } }`,
		"return {big_number='12345678901234567890'}":    `data: "12345678901234567890"`,
		"#!lua flags=no-writes\r\nreturn #KEYS + #ARGV": `integer: 0`,
	} {
		want := new(cachev1.Value)
		if err := prototext.Unmarshal([]byte(text), want); err != nil {
			t.Fatal(err)
		}
		if got := must(s.Eval(s.ctx(), script(source)))(t).Result; !proto.Equal(got, want) {
			t.Errorf("%s: got %v, want %v", source, got, want)
		}
	}

	nested := func(levels int) *cachev1.EvalRequest {
		return script("return " + strings.Repeat("{", levels) + strings.Repeat("}", levels))
	}
	must(s.Eval(s.ctx(), nested(32)))(t)
	wantError(t, failure(s.Eval(s.ctx(), nested(33))), "TOO_LARGE", "deep")
	wantError(t, failure(s.Eval(s.ctx(), script("local t = {} t[1] = t return t"))), "TOO_LARGE")
	wantError(t, failure(s.Eval(s.ctx(), script("\n\nreturn ("))), "SCRIPT_ERROR", "compiling")
	wantError(t, failure(s.Eval(s.ctx(), script("#!lua\n\nerror('secret')"))), "SCRIPT_ERROR", "user_script:3", "secret")
	wantError(t, failure(s.Eval(s.ctx(), script("return {err=string.rep('\\255é', 99999)}"))), "SCRIPT_ERROR")
	wantError(t, failure(s.Eval(s.ctx(), script("\nredis.call('NOPE')"))), "SCRIPT_ERROR", "user_script:2")
	// Raised as it is, this table would crash the node.
	wantError(t, failure(s.Eval(s.ctx(), script("\n\nerror({code = 1})"))), "SCRIPT_ERROR", "table", "user_script:3")
	wantError(t, failure(s.Eval(s.ctx(), script("error()"))), "SCRIPT_ERROR")
	readOnly := script("return redis.call('SET', KEYS[1], 1)", "k")
	readOnly.ReadOnly = true
	wantError(t, failure(s.Eval(s.ctx(), readOnly)), "SCRIPT_ERROR", "read-only")
	if strings.Contains(s.Logs(), "secret") {
		t.Error("a script's error text is in the log")
	}
}

func TestScriptsRunByDigestAndByName(t *testing.T) {
	t.Parallel()
	dir := t.TempDir()
	for name, source := range map[string]string{
		"windows.lua": "\ufeff#!lua\r\nreturn KEYS[1] .. ARGV[1]\r\n", "notes.txt": "(", ".#windows.lua": "(",
	} {
		if err := os.WriteFile(filepath.Join(dir, name), []byte(source), 0o600); err != nil {
			t.Fatal(err)
		}
	}
	node, s := standalone(t, "--script-dir", dir)
	for flushes := 1; flushes <= 2; flushes++ {
		node.Do("SCRIPT", "FLUSH")
		for range 5 {
			got := must(s.Eval(s.ctx(), &cachev1.EvalRequest{Name: "windows", Keys: raw("a"), Args: raw("b")}))(t)
			equal(t, "result", string(got.Result.GetData()), "ab")
		}
		equal(t, "times that the source was sent", node.Calls("eval"), flushes)
	}
}

func TestAnEndlessScriptBlocksOnlyOneNode(t *testing.T) {
	if testing.Short() {
		t.Skip("keeps a core busy")
	}
	c, s := stack(t, testcluster.Options{NodeTimeout: noFailover, Args: []string{"--busy-reply-threshold", "1500"}})
	endless := script("while true do end")
	endless.ReadOnly = true
	wantError(t, failure(s.Eval(withDefaultTimeout(t), endless)), "NODE_UNREACHABLE")
	busy := 0
	for _, node := range c.Nodes() {
		if _, err := node.Try("SCRIPT", "KILL"); err == nil {
			busy++
		}
	}
	equal(t, "nodes that ran it", busy, 1)
}

func TestAScriptErrorIsNeverTakenForARedirectOrARefusal(t *testing.T) {
	t.Parallel()
	c, s := stack(t, testcluster.Options{})
	owner, other := c.Primaries()[0], c.Primaries()[1]
	key := c.KeyOn(owner, "runs")
	redirect := fmt.Sprintf(" %d %s", c.Slot(key), other.Addr)
	runs := 0
	for _, text := range []string{
		"MOVED" + redirect, "ASK" + redirect, "TRYAGAIN Multiple keys request during rehashing of slot",
		"NOSCRIPT No matching script. Please use EVAL.", "CLUSTERDOWN The cluster is down", "LOADING Redis is loading", "READONLY x",
		"OOM of my own",
	} {
		for _, ending := range []string{
			"return redis.error_reply(ARGV[1])", "return {err=ARGV[1]}", "error({err=ARGV[1]})",
			"error(setmetatable({err=ARGV[1]}, {__newindex=function() end}))",
		} {
			for _, shebang := range []string{"", "#!lua\n"} {
				request := script(shebang+"redis.call('INCR', KEYS[1]) "+ending, key)
				request.Args, request.Idempotent = raw(text), shebang == ""
				wantError(t, failure(s.Eval(s.ctx(), request)), "SCRIPT_ERROR", text)
				runs++
			}
		}
	}
	equal(t, "runs", s.get(key), fmt.Sprint(runs))
	equal(t, "redirects", s.Metric("slotgate_redirects_total"), 0)

	// Real redirects, each followed by a NOSCRIPT on the target.
	for i, shebang := range []string{"", "#!lua\n"} {
		request := script(shebang+"return redis.call('INCR', KEYS[1])", fmt.Sprintf("{%s}%d", key, i))
		migration := c.BeginMigration(c.Slot(key), other)
		equal(t, "after ASK", must(s.Eval(s.ctx(), request))(t).Result.GetInteger(), 1)
		migration.Finish()
		other.Do("SCRIPT", "FLUSH")
		equal(t, "after the move", must(s.Eval(s.ctx(), request))(t).Result.GetInteger(), 2)
		owner, other = other, owner
	}
}
