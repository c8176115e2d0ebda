package remote_test

import (
	"bufio"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/creack/pty"

	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// A step is one run of the command, and what it must leave behind.
type step struct {
	args   []string
	env    []string
	stdin  string
	stdout string // all of it
	stderr string // a part of it
	code   int
}

func args(all ...string) []string { return all }

func run(t *testing.T, server string, steps []step) {
	t.Helper()
	for _, s := range steps {
		// Under the race detector a process otherwise idles for a second as it exits.
		env := append([]string{"SLOTGATE_SERVER=" + server, "SLOTGATE_TIMEOUT=30s", "GORACE=atexit_sleep_ms=0"}, s.env...)
		got := servertest.RunEnv(t, env, s.stdin, s.args...)
		if got.Stdout != s.stdout || !strings.Contains(got.Stderr, s.stderr) || got.Code != s.code {
			t.Errorf("%q:\n got %q, %q, code %d\nwant %q, %q, code %d", s.args, got.Stdout, got.Stderr, got.Code, s.stdout, s.stderr, s.code)
		}
	}
}

func save(t *testing.T, name, content string) string {
	t.Helper()
	path := filepath.Join(t.TempDir(), name)
	if err := os.WriteFile(path, []byte(content), 0o600); err != nil {
		t.Fatal(err)
	}
	return path
}

func serve(t *testing.T, options servertest.Options) *servertest.Server {
	t.Helper()
	options.Args = append(options.Args, "--seeds", testcluster.Standalone(t, testcluster.Options{}).Addr)
	return servertest.Start(t, options)
}

func TestValues(t *testing.T) {
	t.Parallel()
	run(t, serve(t, servertest.Options{}).Addr, []step{
		{args: args("get", "a"), stderr: "(not found)"},
		{args: args("get", "a", "--json"), stdout: `{"key":"a","found":false,"value":null}` + "\n"},
		{args: args("set", "a", "1", "--if-present"), stderr: "does not exist", code: 1},
		{args: args("set", "a", "", "--if-absent"), stdin: "unread", stdout: "OK\n"},
		{args: args("set", "a", "1", "--if-absent", "--json"), stdout: `{"applied":false}` + "\n", stderr: "exists", code: 1},
		{args: args("set", "a", "--if-equals", "", "--ttl", "1h", "--", "-5"), stdout: "OK\n"},
		{args: args("set", "a", "<x,y>", "--if-equals", "-5", "--keep-ttl", "--json"), stdout: `{"applied":true}` + "\n"},
		{args: args("set", "a", "2", "--if-equals", "-5"), stderr: "does not hold", code: 1},
		{args: args("get", "a", "--with-ttl", "--eventual"), stdout: "<x,y>", stderr: "(expires in "},

		{args: args("set", "k\xff"), env: args("SLOTGATE_TTL=1h"), stdin: "\x00\xfe\r\n", stdout: "OK\n"},
		{args: args("get", "k\xff", "--with-ttl"), stdout: "\x00\xfe\r\n", stderr: "(does not expire)"},
		{args: args("mget", "a", "k\xff", "b,c"), stdout: `a      "<x,y>"` + "\n" + `k\xff  "\x00\xfe\r\n"` + "\nb,c    (not found)\n"},
		{args: args("mget", "a", "k\xff", "--json"), stdout: `[{"key":"a","found":true,"value":"<x,y>"},` +
			`{"key":{"base64":"a/8="},"found":true,"value":{"base64":"AP4NCg=="}}]` + "\n"},
		{args: args("del", "a", "b"), stdout: "deleted 1 of 2\n"},
		{args: args("del", "k\xff", "--json"), stdout: `{"deleted":1}` + "\n"},

		{args: args("set", "large", "-"), stdin: strings.Repeat("x", 5<<20), stdout: "OK\n"},
		{args: args("get", "large"), stdout: strings.Repeat("x", 5<<20)},

		{args: args("set", "a", "1", "--ttl", "0s"), stderr: "ttl", code: 2},
		{args: args("set", "a", "1", "--ttl", "1s", "--keep-ttl"), stderr: "--keep-ttl", code: 2},
		{args: args("get", "a", "--timeout", "0s"), stderr: "--timeout must be positive", code: 2},
		{args: args("get", "a", "--server", "host:port"), stderr: "the port must be a number", code: 2},
	})
}

func TestScripts(t *testing.T) {
	t.Parallel()
	const everyKind = `return {1, 'a', {ok='OK'}, {err='E x'}, {{double=1/0}, {double=1.5}, {}}, {map={k='v'}}, false}`
	file := save(t, "hello.lua", "\ufeff-- greets\r\nreturn 'hello'\r\n")
	run(t, serve(t, servertest.Options{Args: args("--script-dir", filepath.Dir(file))}).Addr, []step{
		{args: args("eval", "return KEYS[1] .. ARGV[1] .. ARGV[2]", "-k", "a,b", "--arg", "-1", "-a", "\xff"), stdout: "a,b-1\xff"},
		{args: args("eval", "--file", file), stdout: "hello"},
		{args: args("eval", "--file", "-"), stdin: "\ufeffreturn 7", stdout: "7\n"},
		{args: args("eval", "--name", "hello", "--json"), stdout: `{"result":"hello"}` + "\n"},
		{args: args("eval", everyKind), stdout: `1) 1
2) "a"
3) OK
4) (error) E x
5) 1) +Inf
   2) 1.5
   3) (empty)
6) 1) "k" => "v"
7) (nil)
`},
		{args: args("eval", everyKind, "--json"), stdout: `{"result":[1,"a",{"status":"OK"},{"error":"E x"},` +
			`[{"number":"+Inf"},1.5,[]],{"pairs":[["k","v"]]},null]}` + "\n"},
		{args: args("eval", `return {err='E \27[2J'}`), stderr: `E \x1b[2J`, code: 1},
		{args: args("eval", "return redis.call('SET', KEYS[1], 1)", "-k", "a", "--read-only"), stderr: "SCRIPT_ERROR", code: 1},
		{args: args("eval"), stderr: "exactly one of", code: 2},
		{args: args("eval", "return 1", "--name", "hello"), stderr: "exactly one of", code: 2},
		{args: args("eval", "return '\xff'"), stderr: "not UTF-8", code: 2},
		{args: args("eval", "--file", file+".absent"), stderr: "hello.lua.absent", code: 1},
	})
}

func TestTerminalGetsNoControlCharacter(t *testing.T) {
	t.Parallel()
	server := serve(t, servertest.Options{})
	run(t, server.Addr, []step{{args: args("set", "k", "\x1b[2J\u009b\u202e é"), stdout: "OK\n"}})
	for flag, want := range map[string]string{
		"--json=false": `\x1b[2J\u009b\u202e é`,
		"--json":       `{"key":"k","found":true,"value":"\u001b[2J\u009b\u202e é"}`,
	} {
		command := exec.CommandContext(t.Context(), servertest.Binary(t), "get", "k", "--server", server.Addr, "--timeout", "30s", flag)
		screen, err := pty.Start(command)
		if err != nil {
			t.Fatal(err)
		}
		got, _ := bufio.NewReader(screen).ReadString('\n')
		if err := command.Wait(); err != nil || got != want+"\r\n" {
			t.Errorf("%s: got %q, %v, want %q", flag, got, err, want)
		}
		screen.Close()
	}
}

func TestCredentials(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	own, caller := ca.Issue("server", "127.0.0.1", "cache.test"), ca.Issue("caller")
	token, hash := access.NewToken()
	callers := fmt.Sprintf("callers:\n  - {name: app, token-hashes: [%q], prefixes: [app], rights: [read]}\n", hash)
	server := serve(t, servertest.Options{TLS: ca.ClientConfig(caller), Args: args(
		"--tls-cert-file", own.CertFile, "--tls-key-file", own.KeyFile, "--tls-client-ca-file", ca.File,
		"--callers-file", save(t, "callers.yaml", callers),
	)})
	mutual := args("SLOTGATE_CA_FILE="+ca.File, "SLOTGATE_CERT_FILE="+caller.CertFile, "SLOTGATE_KEY_FILE="+caller.KeyFile)
	run(t, server.Addr, []step{
		{args: args("get", "app", "--token-file", save(t, "token", "\ufeff"+token+"\r\n")), env: mutual, stderr: "(not found)"},
		{args: args("get", "app", "--server-name", "cache.test"), env: append(args("SLOTGATE_TOKEN="+token), mutual...), stderr: "(not found)"},
		{args: args("del", "app"), env: append(args("SLOTGATE_TOKEN="+token), mutual...), stderr: "FORBIDDEN", code: 1},
		{args: args("get", "app"), env: mutual, stderr: "--token-file", code: 1},
		{args: args("get", "app", "--server-name", "other.test"), env: mutual, stderr: "not other.test", code: 1},
		{args: args("get", "app", "--tls"), stderr: "--ca-file", code: 1},
		{args: args("get", "app"), stderr: "--tls", code: 1},
	})
}

func TestServerThatIsCutOffOrGone(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	server := servertest.Start(t, servertest.Options{Args: args("--seeds", node.Addr)})
	proxy := testcluster.StartProxy(t, server.Addr)

	// The node keeps its reply back until the connection has been cut.
	node.Do("CLIENT", "PAUSE", "60000", "WRITE")
	finished := make(chan struct{})
	go func() {
		defer close(finished)
		run(t, proxy.Addr, []step{{args: args("set", "k", "v"), stderr: "OUTCOME_UNKNOWN", code: 1}})
	}()
	testcluster.Eventually(t, "the write to reach the node", func() bool { return node.InfoInt("blocked_clients") > 0 })
	proxy.Cut()
	<-finished
	node.Do("CLIENT", "UNPAUSE")

	server.Terminate()
	run(t, server.Addr, []step{{args: args("get", "k"), stderr: "no server is running at " + server.Addr + ": start one with `slotgate dev`", code: 1}})
}
