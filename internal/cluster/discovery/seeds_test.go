package discovery

import (
	"fmt"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/cluster/topology"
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

func TestSeedsAsPeopleTypeThem(t *testing.T) {
	for text, want := range map[string]string{
		"a:1,b:2":                       "{[a:1 b:2] false}",
		" a:1 , b:2 ,\r\n":              "{[a:1 b:2] false}",
		"\ufeff\"a:1\"\nb":              "{[a:1 b:6379] false}",
		"redis://host:6379/0":           "{[host:6379] false}",
		"REDISS://host/, other":         "{[host:6379 other:6379] true}",
		"[::1]:7000 [::1] ::1 10.0.0.1": "{[[::1]:7000 [::1]:6379 [::1]:6379 10.0.0.1:6379] false}",
	} {
		if got, err := ParseSeeds(text); err != nil || fmt.Sprintf("{%v %t}", got.Addrs, got.TLS) != want {
			t.Errorf("%q: got %v, %v; want %s", text, got, err, want)
		}
	}
}

func TestSentinelSeedsHaveTheirOwnDefaultPort(t *testing.T) {
	if got, err := ParseSentinelSeeds("a,b:1", "cache"); err != nil || fmt.Sprint(got) != "{[a:26379 b:1] false 0 cache}" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestASeedMayNameTheDatabase(t *testing.T) {
	for text, want := range map[string]int{"a": 0, "redis://a/": 0, "redis://a:6379/1": 1, "a/12/,b": 12, "a/2,b/2": 2} {
		if got, err := ParseSeeds(text); err != nil || got.Database != want {
			t.Errorf("%q: got %v, %v; want database %d", text, got, err, want)
		}
	}
}

func TestBadSeedsAreRefusedWithTheReason(t *testing.T) {
	for text, want := range map[string]string{
		", ,":                      "no seed",
		"redis://host:6379/x":      "number of a database",
		"redis://host/-1":          "number of a database",
		"a/1,b/0":                  "different databases",
		"host:70000":               "port",
		":6379":                    "host",
		"http://host":              "scheme",
		"redis://a,rediss://b":     "mix",
		"redis://me:hunter,2@host": "credentials",
		"host?password=hunter2":    "credentials",
	} {
		_, err := ParseSeeds(text)
		if err == nil || !strings.Contains(err.Error(), want) || strings.Contains(err.Error(), "hunter") {
			t.Errorf("%q: got %v, want %q and no password", text, err, want)
		}
	}
}

func TestRemap(t *testing.T) {
	remap, err := ParseRemap("10.0.0.1:1=localhost:7001, 10.0.0.1=gateway,[::1]=v4:9")
	if err != nil {
		t.Fatal(err)
	}
	for from, want := range map[topology.Addr]topology.Addr{
		{Host: "10.0.0.1", Port: 1}: {Host: "localhost", Port: 7001},
		{Host: "10.0.0.1", Port: 2}: {Host: "gateway", Port: 2},
		{Host: "::1", Port: 3}:      {Host: "v4", Port: 9},
		{Host: "other", Port: 4}:    {Host: "other", Port: 4},
	} {
		if got := remap.Apply(from); got != want {
			t.Errorf("%v: got %v, want %v", from, got, want)
		}
	}
	for _, bad := range []string{"a:1", "a:1=", "a:x=b"} {
		if _, err := ParseRemap(bad); err == nil {
			t.Errorf("%q was accepted", bad)
		}
	}
}
