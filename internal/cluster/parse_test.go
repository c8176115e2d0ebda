package cluster

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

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
	if got, err := ParseSentinelSeeds("a,b:1", "cache"); err != nil || fmt.Sprint(got) != "{[a:26379 b:1] false cache}" {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestBadSeedsAreRefusedWithTheReason(t *testing.T) {
	for text, want := range map[string]string{
		", ,":                      "no seed",
		"redis://host:6379/3":      "only database 0",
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

var asked = topology.Addr{Host: "asked", Port: 1}

// slotsReply has a null host, "?" with an IP, "?" without, a node with no ID,
// and a shard with two ranges.
const slotsReply = "*4\r\n" +
	"*5\r\n:0\r\n:9\r\n*3\r\n_\r\n:7\r\n+id7\r\n*4\r\n+?\r\n:8\r\n+id8\r\n%1\r\n+ip\r\n+::1\r\n*3\r\n+?\r\n:9\r\n+id9\r\n" +
	"*3\r\n:10\r\n:19\r\n*2\r\n+name\r\n:5\r\n" +
	"*3\r\n:20\r\n:29\r\n*3\r\n+?\r\n:6\r\n+id6\r\n" +
	"*3\r\n:30\r\n:16383\r\n*3\r\n$0\r\n\r\n:7\r\n+id7\r\n"

func reportOf(wire []byte) (*topology.Report, error) {
	slots, err := resp.NewReader(bytes.NewReader(wire)).Read(resp.Limits{Account: &budget.Account{Limit: 1 << 20}})
	if err != nil {
		return nil, err
	}
	return parseReport(hello{}, slots, resp.Value{Bytes: []byte("cluster_state:ok\r\ncluster_current_epoch:12\r\n")}, asked)
}

func TestParseReport(t *testing.T) {
	r, err := reportOf([]byte(slotsReply))
	if err != nil {
		t.Fatal(err)
	}
	got := fmt.Sprint(r.Shards, r.Slots(0), r.Slots(1), r.Slots(-1), r.Epoch, r.Healthy)
	if want := "[{asked:7 [[::1]:8]} {name:5 []}] [0-9 30-16383] [10-19] [20-29] 12 true"; got != want {
		t.Errorf("got %s\nwant %s", got, want)
	}
}

func FuzzParseReport(f *testing.F) {
	f.Add([]byte(slotsReply))
	f.Add([]byte("-ERR This instance has cluster support disabled\r\n"))
	f.Fuzz(func(t *testing.T, wire []byte) {
		r, err := reportOf(wire)
		if err != nil {
			return
		}
		for i, shard := range r.Shards {
			if shard.Primary.Host == "" || len(r.Slots(i)) == 0 || slices.ContainsFunc(r.Shards[:i], func(s topology.Shard) bool { return s.Primary == shard.Primary }) {
				t.Errorf("shard %d of %v is not a valid shard", i, r.Shards)
			}
		}
	})
}

func TestHowCurrentAReplicaIs(t *testing.T) {
	now := time.Now()
	for info, want := range map[string]time.Time{
		"role:slave\nmaster_link_status:up\nmaster_last_io_seconds_ago:9":            now,
		"role:slave\nmaster_link_status:up\nmaster_last_io_seconds_ago:40":           now.Add(-30 * time.Second),
		"role:slave\nmaster_link_status:down\nmaster_link_down_since_seconds:4":      now.Add(-4 * time.Second),
		"role:slave\nmaster_link_status:down\nmaster_link_down_since_seconds:-1":     {},
		"role:slave\nloading:1\nmaster_link_status:up\nmaster_last_io_seconds_ago:0": {},
		"role:master": {},
	} {
		if got := parseReplication(info+"\navailability_zone:a", now); !got.synced.Equal(want) || got.zone != "a" {
			t.Errorf("%q: got %+v, want %v", info, got, want)
		}
	}
}
