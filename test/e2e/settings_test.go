package e2e

import (
	"encoding/json"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func wantText(t *testing.T, text string, parts ...string) {
	t.Helper()
	for _, part := range parts {
		if !strings.Contains(text, part) {
			t.Errorf("%q is missing from:\n%s", part, text)
		}
	}
}

func TestAnEmptyGuardSettingIsNamedInTheLogAndOnTheStatusPage(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	callers := testcluster.Mount(t, testcluster.Files{"callers.yaml": "callers: []"}).Path("callers.yaml")
	for name, tc := range map[string]struct{ args, env, open []string }{
		"nothing is given": {},
		"variables": {
			env:  []string{"SLOTGATE_TLS_CERT_FILE=", "SLOTGATE_TLS_KEY_FILE=\n", "SLOTGATE_TLS_CLIENT_CA_FILE=", "SLOTGATE_CALLERS_FILE="},
			open: []string{"SLOTGATE_TLS_CERT_FILE is empty", "SLOTGATE_TLS_KEY_FILE is empty", "SLOTGATE_TLS_CLIENT_CA_FILE is empty", "SLOTGATE_CALLERS_FILE is empty"},
		},
		"flags": {
			args: []string{"--callers-file", "", "--tls-cert-file="}, env: []string{"SLOTGATE_CALLERS_FILE=" + callers},
			open: []string{"--tls-cert-file is empty", "--callers-file is empty and overrides SLOTGATE_CALLERS_FILE"},
		},
		"a good flag overrides an empty variable": {args: []string{"--callers-file", callers}, env: []string{"SLOTGATE_CALLERS_FILE="}},
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, servertest.Options{Args: append(tc.args, "--seeds", node.Addr), Env: tc.env})
			var report struct{ Open []string }
			_, body := s.Admin("/status.json")
			equal(t, "decoding the status", json.Unmarshal([]byte(body), &report), nil)
			equal(t, "reasons on the status page", len(report.Open), len(tc.open))
			equal(t, "warnings", strings.Count(s.Logs(), `"setting"`), len(tc.open))
			wantText(t, strings.Join(report.Open, "\n"), tc.open...)
			wantText(t, s.Logs(), tc.open...)
		})
	}
}

func TestADoubtfulSettingGetsAWarning(t *testing.T) {
	t.Parallel()
	s := start(t, servertest.Options{
		Args: []string{"--seeds", testcluster.Standalone(t, testcluster.Options{}).Addr, "--max-key-size=0,5KiB", "--max-value-size=1,024KiB"},
		Env: []string{
			"SLOTGATE_CALLER_FILE=x", "SLOTGATE_CLUSTER_TLS=", "SLOTGATE_CLUSTER_PASSWORD=", "SLOTGATE_ZONE=a ",
			"SLOTGATE_PORT=tcp://127.0.0.1:50051", "SLOTGATE_SERVICE_HOST=127.0.0.1", "SLOTGATE_TOKEN=x", "SLOTGATE_SERVER=",
		},
	})
	warnings := []string{
		"SLOTGATE_CALLER_FILE is not a setting", "SLOTGATE_CLUSTER_TLS is empty", "SLOTGATE_CLUSTER_PASSWORD is empty",
		"SLOTGATE_ZONE has spaces", "is read as 1,048,576 bytes",
	}
	wantText(t, s.Logs(), warnings...)
	equal(t, "warnings", strings.Count(s.Logs(), `"setting"`), len(warnings))
	s.set(strings.Repeat("k", 512), "v")
	wantError(t, failure(s.Set(s.ctx(), setting(strings.Repeat("k", 513), "v"))), "TOO_LARGE")
}

func TestEveryCommandWarnsOfItsSettings(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{Password: "hunter2"})
	spaced := testcluster.Mount(t, testcluster.Files{"password": "hunter2 \n"}).Path("password")
	for _, tc := range []struct {
		args, env []string
		want      string
	}{
		{[]string{"doctor", "--cluster-password-file", spaced}, nil, "spaces around it"},
		{[]string{"locate", "k", "--cluster-password-file", spaced}, nil, "spaces around it"},
		{[]string{"topology"}, []string{"SLOTGATE_CLUSTER_PASSWORD=hunter2 "}, "SLOTGATE_CLUSTER_PASSWORD has spaces around it"},
		{[]string{"topology", "--cluster-ca-file", ""}, nil, "--cluster-ca-file is empty"},
		{[]string{"get", "k", "--server", node.Addr}, []string{"SLOTGATE_TOKEN="}, "SLOTGATE_TOKEN is empty"},
		{[]string{"token", "--prefix", "a:", "--prefix", ""}, nil, "--prefix is empty"},
	} {
		got := servertest.RunEnv(t, append(tc.env, "SLOTGATE_SEEDS="+node.Addr), "", tc.args...)
		wantText(t, got.Stderr, tc.want)
		if strings.Contains(got.Stdout+got.Stderr, "hunter2") {
			t.Errorf("%v printed the password", tc.args)
		}
	}
}
