package security

import (
	"context"
	"net/http"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

const password = "correct-horse-battery"

func expectNoSecret(t *testing.T, where, text string, secrets ...string) {
	t.Helper()
	for _, secret := range secrets {
		if at := strings.Index(text, secret); at >= 0 {
			t.Errorf("%s shows a secret: %q", where, text[max(0, at-200):at+len(secret)])
		}
	}
}

func TestARunningServerShowsNoSecret(t *testing.T) {
	t.Parallel()
	ca := testcluster.NewCA(t)
	cluster := testcluster.Start(t, testcluster.Options{Primaries: 1, Password: password})
	files := servingSecret(t, ca)
	keyLine := strings.Split(files["tls.key"], "\n")[2]
	secrets := []string{password, tokenOf("shop"), tokenOf("a stranger"), keyLine}
	files["password"], files["callers.yaml"] = password+"-mistyped", callersFile(caller("shop", allRights))["callers.yaml"]
	volume := testcluster.Mount(t, files)
	traces := servertest.StartCollector(t)
	server := servertest.Start(t, servertest.Options{
		Args: cluster.Flags(servingFlags(volume, "--log-level", "debug", "--log-calls", "--show-keys", "--pprof",
			"--cluster-password-file", volume.Path("password"), "--callers-file", volume.Path("callers.yaml"))...),
		Env:     []string{"OTEL_EXPORTER_OTLP_ENDPOINT=http://" + traces.Addr},
		TLS:     ca.ClientConfig(),
		Unready: true,
	})
	look := func() {
		for _, ctx := range []context.Context{as(t, "shop"), as(t, "a stranger"), authorized(t, tokenOf("shop"))} {
			for _, route := range []string{"Get", "Multiplex.get"} {
				got := routes(t)[route].send(ctx, server.Conn, uses["Get"].request([]byte("ours:a")))
				expectNoSecret(t, "an error", got.message, secrets...)
			}
		}
		for _, path := range []string{"/", "/status.json", "/readyz", "/metrics", "/debug/pprof/cmdline", "/debug/pprof/goroutine?debug=2"} {
			_, page := server.Admin(path)
			expectNoSecret(t, path, page, secrets...)
		}
	}

	expectRefusal(t, server, "WRONGPASS")
	look()
	swap(t, server, volume, testcluster.Files{"password": password}, reloaded)
	testcluster.Eventually(t, "the server to turn ready", server.Ready)
	get(as(t, "shop"), server, "ours:a").expect(t, "a call", served)
	for name, content := range map[string]string{
		"password":     "slotgate\n" + password,
		"callers.yaml": "callers:\n- name: shop\n  token-hashes: [" + tokenOf("shop") + "]",
		"tls.key":      "-----BEGIN " + strings.ReplaceAll(files["tls.key"], "\n", " "),
	} {
		swap(t, server, volume, testcluster.Files{name: content}, reloadFailed)
	}
	look()

	if code := server.Terminate(); code != 0 {
		t.Errorf("the server exited with code %d", code)
	}
	expectNoSecret(t, "the log", server.Logs(), secrets...)
	spans := traces.Text()
	expectText(t, "the spans", spans, "CacheService/Get")
	expectNoSecret(t, "a span", spans, secrets...)
}

func TestStartUpErrorsNameTheCauseAndNoSecret(t *testing.T) {
	t.Parallel()
	seed := testcluster.Standalone(t, testcluster.Options{}).Addr
	volume := testcluster.Mount(t, testcluster.Files{
		"secret":       password + "\n",
		"two-lines":    "slotgate\n" + password,
		"callers.yaml": "callers:\n- name: shop\n  token: " + password,
	})
	serve := func(args ...string) []string {
		return append([]string{"serve", "--listen", "127.0.0.1:0", "--admin-listen", "127.0.0.1:0", "--seeds", seed}, args...)
	}
	secret, variable := volume.Path("secret"), []string{"SLOTGATE_CLUSTER_PASSWORD=" + password}
	for name, tc := range map[string]struct {
		env, args []string
		code      int
		want      string
	}{
		"help":                     {append(variable, "SLOTGATE_SEEDS=redis://:"+password+"@"+seed), []string{"serve", "--help"}, 0, "--cluster-password-file"},
		"a password in a seed":     {nil, serve("--seeds", "redis://app:"+password+"@"+seed), 2, "a seed holds credentials"},
		"a password as a flag":     {nil, serve("--cluster-password=" + password), 2, "--cluster-password"},
		"two passwords":            {variable, serve("--cluster-password-file", secret), 2, "not both"},
		"a password of two lines":  {nil, serve("--cluster-password-file", volume.Path("two-lines")), 1, "two-lines: the file holds several lines"},
		"a token in the file":      {nil, serve("--callers-file", volume.Path("callers.yaml")), 1, `callers.yaml:3: unknown key "token"`},
		"a secret for the callers": {nil, serve("--callers-file", secret), 1, "secret:1: expected"},
		"no callers file":          {nil, serve("--callers-file", volume.Path("absent")), 1, "absent: no such file"},
		"a secret for a CA":        {nil, serve("--cluster-ca-file", secret), 1, "secret: found no certificate"},
		"a client CA without TLS":  {nil, serve("--tls-client-ca-file", secret), 1, "needs a certificate file"},
	} {
		t.Run(name, func(t *testing.T) {
			got := servertest.RunEnv(t, tc.env, "", tc.args...)
			if got.Code != tc.code {
				t.Errorf("the exit code is %d, want %d", got.Code, tc.code)
			}
			expectText(t, "the output", got.Stdout+got.Stderr, tc.want)
			expectNoSecret(t, "the output", got.Stdout+got.Stderr, password)
		})
	}
}

func TestWhatIsOpenByDefault(t *testing.T) {
	t.Parallel()
	// These servers get no topology, so those that listen widely serve no key.
	seed := testcluster.Standalone(t, testcluster.Options{Password: password}).Addr
	nobody := testcluster.Mount(t, callersFile()).Path("callers.yaml")
	for name, tc := range map[string]struct {
		flags        []string
		warns, pprof bool
	}{
		"loopback":                 {},
		"everywhere":               {flags: []string{"--listen", ":0"}, warns: true},
		"everywhere, with callers": {flags: []string{"--listen", ":0", "--callers-file", nobody}},
		"--pprof":                  {flags: []string{"--pprof"}, pprof: true},
	} {
		t.Run(name, func(t *testing.T) {
			server := servertest.Start(t, servertest.Options{Args: append(tc.flags, "--seeds", seed), Unready: true})
			if code, _ := server.Admin("/debug/pprof/heap"); (code == http.StatusOK) != tc.pprof {
				t.Errorf("pprof answers with status %d", code)
			}
			server.Terminate()
			if warns := strings.Contains(server.Logs(), "beyond loopback"); warns != tc.warns {
				t.Errorf("warned: %t, want %t", warns, tc.warns)
			}
		})
	}
}
