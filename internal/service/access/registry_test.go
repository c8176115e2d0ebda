package access_test

import (
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"log/slog"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var token, hash = access.NewToken()

// oneCaller is a file whose caller holds token, followed by more of its keys.
func oneCaller(keys string) string {
	return fmt.Sprintf("callers:\n- name: shop\n  token-hashes: [%s]\n  %s\n", hash, strings.ReplaceAll(keys, "\n", "\n  "))
}

func tryOpen(t *testing.T, content string) (*access.Registry, *testcluster.Volume, error) {
	volume := testcluster.Mount(t, testcluster.Files{"callers.yaml": content})
	registry, err := access.Open(t.Context(), &configfile.Watcher{Log: slog.New(slog.DiscardHandler)}, volume.Path("callers.yaml"), nil)
	return registry, volume, err
}

// open also returns a function that replaces the file and waits for the reload.
func open(t *testing.T, content string) (*access.Registry, func(string)) {
	t.Helper()
	registry, volume, err := tryOpen(t, content)
	if err != nil {
		t.Fatal(err)
	}
	return registry, func(content string) {
		changed := registry.Changed()
		volume.Update(testcluster.Files{"callers.yaml": content})
		select {
		case <-changed:
		case <-time.After(time.Minute):
			t.Fatalf("this file was not loaded:\n%s", content)
		}
	}
}

func authenticate(registry *access.Registry, token string, cert *x509.Certificate) (*access.Caller, error) {
	credential, err := registry.Verify(context.Background(), token, cert)
	if err != nil {
		return nil, err
	}
	return registry.CallerOf(credential)
}

func shop(t *testing.T, registry *access.Registry) *access.Caller {
	t.Helper()
	caller, err := authenticate(registry, token, nil)
	if err != nil {
		t.Fatal(err)
	}
	return caller
}

func TestAuthenticate(t *testing.T) {
	nextToken, nextHash := access.NewToken()
	registry, _ := open(t, fmt.Sprintf(`
callers:
  - {name: by-token, token-hashes: [%s, %s], prefixes: [], rights: []}
  - {name: by-cn, certificates: [cn: billing], prefixes: [], rights: []}
  - {name: by-dns, certificates: [dns: Search.example], prefixes: [], rights: []}
  - {name: by-uri, certificates: [uri: "spiffe://example.org/cart"], prefixes: [], rights: []}
`, hash, nextHash))
	ca := testcluster.NewCA(t)
	cert := func(commonName string, altNames ...string) *x509.Certificate {
		return ca.Issue(commonName, altNames...).TLS.Leaf
	}
	for name, tc := range map[string]struct {
		token string
		cert  *x509.Certificate
		want  string
	}{
		"a token":                     {token, nil, "by-token"},
		"its successor":               {nextToken, nil, "by-token"},
		"a token beats a certificate": {token, cert("billing"), "by-token"},
		"a common name":               {"", cert("billing"), "by-cn"},
		"a DNS name beats that":       {"", cert("billing", "other.example", "search.EXAMPLE"), "by-dns"},
		"a URI beats both":            {"", cert("billing", "search.example", "spiffe://example.org/cart"), "by-uri"},
		"nothing":                     {"", nil, ""},
		"the hash is no token":        {hash, nil, ""},
		"a bad token is final":        {token + "x", cert("billing"), ""},
		"kinds of names do not mix":   {"", cert("search.example", "billing"), ""},
	} {
		t.Run(name, func(t *testing.T) {
			caller, err := authenticate(registry, tc.token, tc.cert)
			switch {
			case tc.want == "" && (!errors.Is(err, access.ErrUnauthenticated) || strings.Contains(err.Error(), token)):
				t.Errorf("got %v, %v; want a refusal without the token", caller, err)
			case tc.want != "" && (err != nil || caller.Name != tc.want):
				t.Errorf("got %v, %v; want %s", caller, err, tc.want)
			}
		})
	}
}

func TestEveryWayToRevokeIsAValidFile(t *testing.T) {
	for _, revoked := range []string{
		"callers: []",
		"callers:\n# - name: shop\n",
		"callers:\n- name: shop\n  token-hashes:\n  prefixes: [a]\n  rights: [read]\n",
		"callers:\n- name: shop\n  prefixes: [a]\n  rights: [read]\n",
	} {
		synctest.Test(t, func(t *testing.T) {
			registry, replace := open(t, oneCaller("prefixes: [a]\nrights: [read]"))
			replace(revoked)
			if _, err := authenticate(registry, token, nil); err == nil {
				t.Errorf("the token outlived this file:\n%s", revoked)
			}
		})
	}
}

func TestRightsAndPrefixes(t *testing.T) {
	registry, _ := open(t, oneCaller("prefixes: [\"cart:\", 007]\nrights: [read, named-scripts]"))
	caller := shop(t, registry)
	if err := caller.Require(access.Read | access.NamedScripts); err != nil {
		t.Error(err)
	}
	err := caller.Require(access.Read | access.ArbitraryScripts)
	if !errors.Is(err, access.ErrForbidden) || !strings.HasSuffix(err.Error(), `"shop" lacks the right: arbitrary-scripts`) {
		t.Errorf("got %v, want the missing right", err)
	}
	for key, want := range map[string]bool{
		"cart:": true, "cart:\xff": true, "0071": true,
		"": false, "cart": false, "Cart:1": false, "{cart:1}": false, "7": false,
	} {
		if got := caller.Owns([]byte(key)); got != want {
			t.Errorf("Owns(%q) = %t", key, got)
		}
	}
}

func TestACallAllocatesNothing(t *testing.T) {
	registry, _ := open(t, oneCaller("prefixes: [a, b]\nrights: [read]\nkeys-per-second: 1_000_000"))
	key := []byte("b1")
	allocations := testing.AllocsPerRun(100, func() {
		caller, err := authenticate(registry, token, nil)
		if err != nil || caller.Require(access.Read) != nil || !caller.Owns(key) || caller.Spend(1, 1) != nil {
			t.Fatal("the call was refused")
		}
	})
	if allocations != 0 {
		t.Errorf("a call allocates %v times", allocations)
	}
}

func TestAModuleCommandWithUnknownKeysNeedsEveryPrefixOrAnEntry(t *testing.T) {
	for keys, allowed := range map[string]bool{
		"prefixes: [a]":                                       false,
		"prefixes: [a, '']":                                   true,
		"prefixes: [a]\nmodule-commands: [ts.add]":            false,
		"prefixes: [a]\nmodule-commands: [ts.add, json.mget]": true,
	} {
		registry, _ := open(t, oneCaller("rights: []\n"+keys))
		if err := shop(t, registry).RequireModuleCommand("JSON.MGET"); errors.Is(err, access.ErrForbidden) == allowed {
			t.Errorf("%q: got %v", keys, err)
		}
	}
}
