package cluster

import (
	"bytes"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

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
