package cluster

import (
	"fmt"
	"strings"
	"testing"
)

func TestSeedsPastedFromClusterNodes(t *testing.T) {
	for text, want := range map[string]string{
		"10.0.0.1:7000@17000":                        "[10.0.0.1:7000]",
		"a:7000@17000,b:7001@17001 c:7002@17002":     "[a:7000 b:7001 c:7002]",
		"a:7000@17000,b:7001":                        "[a:7000 b:7001]",
		"a:7000@17000,":                              "[a:7000]",
		`"a:7000@17000"`:                             "[a:7000]",
		"redis://a:7000@17000":                       "[a:7000]",
		"10.0.0.1:7000@17000,n0.example":             "[10.0.0.1:7000 n0.example:7000]",
		"10.0.0.1:7000@17000,,tls-port=0,shard-id=f": "[10.0.0.1:7000]",
		"fd00::1:7000@17000 [::1]:7001@17001":        "[[fd00::1]:7000 [::1]:7001]",
	} {
		if got, err := ParseSeeds(text); err != nil || fmt.Sprint(got.Addrs) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got.Addrs, err, want)
		}
	}
}

func TestANumericPasswordIsNotTakenForAPort(t *testing.T) {
	for _, text := range []string{"me:4321@10.0.0.1", "redis://me:4321@10.0.0.1:6379", "redis://me:4321@77,x@host", "me:4321@host"} {
		if _, err := ParseSeeds(text); err == nil || !strings.Contains(err.Error(), "credentials") || strings.Contains(err.Error(), "4321") {
			t.Errorf("%q: got %v", text, err)
		}
	}
}
