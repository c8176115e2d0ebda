package remote_test

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestWhatPeopleTypeInRedisCLI(t *testing.T) {
	t.Parallel()
	server := serve(t, servertest.Options{}).Addr
	run(t, "127.0.0.1:1", []step{
		{args: args("--server", server, "SET", "n", "-1"), stdout: "OK\n"},
		{args: args("--json", "--server="+server, "Get", "n"), stdout: `{"key":"n","found":true,"value":"-1"}` + "\n"},
	})
	run(t, server, []step{
		{args: args("incr", "n"), stdout: "0\n"},
		{args: args("incr", "n", "-5", "--json"), stdout: `{"value":-5}` + "\n"},
		{args: args("ttl", "n"), stdout: "-1\n", stderr: "does not expire"},
		{args: args("ttl", "none"), stdout: "-2\n", stderr: "not found"},
		{args: args("expire", "n", "100"), stdout: "OK\n"},
		{args: args("expire", "n", "--persist", "--json"), stdout: `{"found":true}` + "\n"},
		{args: args("ttl", "n", "--json"), stdout: `{"key":"n","found":true,"ttl_ms":null}` + "\n"},
		{args: args("expire", "none", "1h"), stderr: "not found"},
		{args: args("expire", "n", "0"), stderr: "must be positive", code: 2},
		{args: args("expire", "n"), stderr: "either <ttl> or --persist", code: 2},
		{args: args("mset", "a", "-.5", "b", "", "--ttl", "1h"), stdout: "OK\n"},
		{args: args("mget", "a", "b"), stdout: "a  \"-.5\"\nb  \"\"\n"},
		{args: args("mset", "a", "1", "b"), stderr: "has no value", code: 2},
		{args: args("set", "a", "1", "--if-equals"), stderr: "expected a value", code: 2},
		{args: args("exec", "HSET", "h", "f", "v"), stdout: "1\n"},
		{args: args("expire", "h", "100000"), stdout: "OK\n"},
	})
	if got := servertest.Run(t, "", "ttl", "h", "--server", server, "--timeout", "30s").Stdout; !strings.HasPrefix(got, "999") && got != "100000\n" {
		t.Errorf("the time to live of a hash: got %q", got)
	}
}

func TestExec(t *testing.T) {
	t.Parallel()
	run(t, serve(t, servertest.Options{}).Addr, []step{
		{args: args("exec", "ZADD", "z", "-inf", "a", "-1", "b"), stdout: "2\n"},
		{args: args("exec", "zrange z 0 -1"), stdout: "1) \"a\"\n2) \"b\"\n"},
		{args: args("exec", "--atomic"), stdin: "\ufeff# a note\r\nSET k \"a \\\"b\\xff\\n\"\r\n\r\nAPPEND k 'it\\'s'\nAPPEND k {\"x\":1}\nGET k\n",
			stdout: "1) OK\n2) 10\n3) 17\n4) \"a \\\"b\\xff\\nit's{\\\"x\\\":1}\"\n"},
		{args: args("exec", "ZCARD", "z", "--json"), stdout: `{"results":[{"value":2}]}` + "\n"},
		{args: args("exec", "LPOP", "z"), stderr: "WRONG_TYPE", code: 1},
		{args: args("exec", "FLUSHALL"), stderr: "BAD_REQUEST", code: 2},
		{args: args("exec"), stdin: "GET k\nSET k \"open\n", stderr: "line 2", code: 2},
		{args: args("exec"), stderr: "no command", code: 2},
	})
}

func TestScanAndDeleteByPrefix(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	node.Do("DEBUG", "POPULATE", "5000", "many")
	node.Do("SET", "one\x1b", "")
	run(t, servertest.Start(t, servertest.Options{Args: args("--seeds", node.Addr)}).Addr, []step{
		{args: args("scan", "one"), stdout: `one\x1b` + "\n"},
		{args: args("scan", "--prefix", "many:4999", "--json"), stdout: `{"keys":["many:4999"]}` + "\n"},
		{args: args("scan", "one*"), stderr: "ordinary characters"},
		{args: args("del", "--prefix", "one", "--dry-run"), stdout: `one\x1b` + "\n", stderr: "would delete 1 key;"},
		{args: args("del", "--prefix", "--dry-run"), stderr: "--prefix has no value", code: 2},
		{args: args("del", "one\x1b", "--dry-run"), stderr: "needs --prefix", code: 2},
		{args: args("del", "--prefix", ""), stderr: "every key", code: 2},
		{args: args("del"), stderr: "either keys or --prefix", code: 2},
		{args: args("del", "--prefix", "many:"), stdout: "deleted 5000 keys\n", stderr: "keys so far"},
		{args: args("scan", "--limit", "1"), stdout: `one\x1b` + "\n"},
		{args: args("del", "--prefix", "one", "--json"), stdout: `{"deleted":1}` + "\n"},
	})
}

func TestAFailureUnderJSONIsJSON(t *testing.T) {
	t.Parallel()
	run(t, serve(t, servertest.Options{}).Addr, []step{
		{args: args("set", "k", "v", "--ttl", "0s", "--json"), stdout: `{"error":{"reason":"BAD_REQUEST","message":"ttl: must be positive"}}` + "\n", code: 2},
		{args: args("get"), env: args("SLOTGATE_JSON=true"), stdout: `{"error":{"message":"expected \"<key>\" (see --help)"}}` + "\n", code: 2},
		{args: args("get", "--json=false"), env: args("SLOTGATE_JSON=true"), stderr: "<key>", code: 2},
	})
}

func TestServerAddresses(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Password: "secret"})
	socket := "unix://" + filepath.Join(t.TempDir(), "a b.sock")
	run(t, node.Addr, []step{
		{args: args("get", "k"), stderr: node.Addr + " is a Redis or Valkey node", code: 1},
		{args: args("set", "k", "v"), stderr: "slotgate serve --seeds " + node.Addr, code: 1},
		{args: args("get", "k", "--server", socket), stderr: "no server is running", code: 1},
	})
	socket = strings.ReplaceAll(socket, "a b", "a")
	serve(t, servertest.Options{Args: args("--listen", socket)})
	run(t, socket, []step{{args: args("incr", "n"), stdout: "1\n"}})
}

func TestNoSuggestionChangesData(t *testing.T) {
	t.Parallel()
	for typed, want := range map[string]string{
		"gte": `, did you mean "get"?`, "dve": `, did you mean "dev"?`, "det": `, did you mean "dev" or "get"?`, "ser": `, did you mean "serve"?`,
		"keys": `, did you mean "scan"?`, "dell": "", "e": "", "mste": "",
	} {
		if got := servertest.Run(t, "", typed, "k"); got.Stderr != fmt.Sprintf("slotgate: unknown command %q%s (see --help)\n", typed, want) || got.Code != 2 {
			t.Errorf("%s: got %+v", typed, got)
		}
	}
}

func TestCompletion(t *testing.T) {
	t.Parallel()
	if fish := servertest.Run(t, "", "completion", "fish").Stdout; !strings.Contains(fish, "'__fish_seen_subcommand_from del' -l dry-run") {
		t.Errorf("the script for fish lacks a flag:\n%s", fish)
	}
	if _, err := exec.LookPath("bash"); err != nil {
		t.Skip("bash is not installed")
	}
	script := servertest.Run(t, "", "completion", "bash").Stdout
	for line, want := range map[string]string{"m": "mget mset", "--server x del --dr": "--dry-run", "get g": ""} {
		complete := "COMP_WORDS=(slotgate " + line + `); COMP_CWORD=$((${#COMP_WORDS[@]} - 1)); _slotgate; echo "${COMPREPLY[*]}"`
		if got, err := exec.CommandContext(t.Context(), "bash", "-c", script+complete).Output(); err != nil || string(got) != want+"\n" {
			t.Errorf("%s: got %q, %v, want %q", line, got, err, want)
		}
	}
}
