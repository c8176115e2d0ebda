package diagnose

import (
	"maps"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// These figures would need a failing disk, a long wait or much memory, so
// each case changes them in a real INFO reply. Package inspect tests the rest.
func TestChangedInfo(t *testing.T) {
	node := testcluster.Standalone(t, testcluster.Options{Args: []string{"--appendonly", "yes"}})
	actual := Info(resp.ParseInfo(node.Do("INFO").Text()))
	changed := func(t *testing.T, field, value string) *Node {
		if actual[field] == "" {
			t.Fatalf("INFO has no %s", field)
		}
		info := maps.Clone(actual)
		info[field] = value
		return &Node{Visit: Visit{Info: info}}
	}

	for field, tc := range map[string]struct {
		value    string
		check    func(*Visit) []Finding
		severity Severity
	}{
		"aof_delayed_fsync":         {"12", delayedFsyncs, Warning},
		"aof_last_write_status":     {"err", persistence, Problem},
		"aof_last_bgrewrite_status": {"err", persistence, Problem},
	} {
		t.Run(field, func(t *testing.T) {
			if got := tc.check(&Visit{Info: actual}); got != nil {
				t.Errorf("unchanged: got %+v", got)
			}
			got := tc.check(&changed(t, field, tc.value).Visit)
			if len(got) != 1 || got[0].Severity != tc.severity || !strings.Contains(got[0].Evidence, field+" is "+tc.value) {
				t.Errorf("got %+v", got)
			}
		})
	}
	t.Run("a shard with much more data", func(t *testing.T) {
		for bytes, want := range map[string]bool{"1073741824": true, "10485760": false} {
			shards := []Shard{{Primary: changed(t, "used_memory_dataset", bytes)}, {Primary: changed(t, "used_memory_dataset", "1000")}}
			if f, got := measures[2].compare(shards); got != want {
				t.Errorf("%s bytes: got %t, %+v", bytes, got, f)
			}
		}
	})
	t.Run("slow commands that are old or brief", func(t *testing.T) {
		now := time.UnixMicro(actual.Int("server_time_usec"))
		log := []SlowCommand{{Name: "KEYS", At: now.Add(-2 * time.Hour), Took: time.Second}, {Name: "GET", At: now, Took: 20 * time.Millisecond}}
		if got := slowCommands(&Visit{Info: actual, Slowlog: log}); got != nil {
			t.Errorf("got %+v", got)
		}
	})
	t.Run("a replica that is silent or syncing", func(t *testing.T) {
		replica := testcluster.Standalone(t, testcluster.Options{})
		host, port, _ := strings.Cut(node.Addr, ":")
		replica.Do("REPLICAOF", host, port)
		testcluster.Eventually(t, "the link", func() bool { return replica.Info("master_link_status") == "up" })
		for _, tc := range [][3]string{
			{"master_last_io_seconds_ago", "10", ""},
			{"master_last_io_seconds_ago", "45", "It has heard nothing from :0 for 45 s."},
			{"master_sync_in_progress", "1", "It is still copying the data of :0."},
		} {
			actual = resp.ParseInfo(replica.Do("INFO").Text())
			if got := lag(new(Node), changed(t, tc[0], tc[1])); got != tc[2] {
				t.Errorf("%s of %s: got %q, want %q", tc[0], tc[1], got, tc[2])
			}
		}
	})
}
