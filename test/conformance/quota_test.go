package conformance_test

import (
	"fmt"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestAFetchWithinItsCallersLimits(t *testing.T) {
	t.Parallel()
	node, file, tokens := testcluster.Standalone(t, testcluster.Options{}), "callers:\n", map[string]string{}
	for name, limits := range map[string]string{
		"few-keys": "keys-per-second: 50, written-bytes-per-second: 100, max-ttl: 1h", "few-bytes": "written-bytes-per-second: 1",
	} {
		token, hash := access.NewToken()
		tokens[name] = token
		file += fmt.Sprintf("- {name: %s, token-hashes: [%s], prefixes: [''], rights: [read, write], %s}\n", name, hash, limits)
	}
	callers := testcluster.Mount(t, testcluster.Files{"callers.yaml": file})
	server := servertest.Start(t, servertest.Options{Args: []string{"--seeds", node.Addr, "--callers-file", callers.Path("callers.yaml")}})
	fetch := func(c client, keys ...string) {
		t.Helper()
		if got := c.do(fetchMany("v", keys...)); !strings.Contains(string(got.Result), `"v`+keys[0]+`"`) {
			t.Errorf("got %s, want the loaded values", got)
		}
	}

	// Reading and leasing these keys uses up both rates, which must not keep them from being stored.
	var keys []string
	for i := range 45 {
		keys = append(keys, fmt.Sprint("k", i))
	}
	fetch(openWith(t, call{Target: server.Addr, Token: tokens["few-keys"]}), keys...)
	if got := node.Do(append([]string{"MGET"}, keys...)...).Elems[44].Text(); got != "vk44" {
		t.Errorf("the last key holds %q", got)
	}

	// A caller that may write no more gets its values unstored, and leaves no lease.
	spent := openWith(t, call{Target: server.Addr, Token: tokens["few-bytes"]})
	spent.expect(call{Op: "set", Key: new("large"), Size: 1000}, "true")
	fetch(spent, "leased")
	fetch(openWith(t, call{Target: server.Addr, Token: tokens["few-bytes"], NoLeases: true}), "unleased")
	if n := node.Do("EXISTS", "leased", "unleased").Int; n != 0 {
		t.Errorf("%d keys were left", n)
	}
}
