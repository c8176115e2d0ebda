package inspect_test

import (
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

type located struct {
	Keys []struct {
		Key      any
		HashTag  any `json:"hash_tag"`
		Slot     int
		Primary  string
		Replicas []string
	}
	Nodes []struct {
		Primary string
		Keys    int
	}
}

type shownTopology struct {
	Shards []struct {
		Slots [][2]int
		Nodes []struct {
			Address, ID, Role, State string
			Keys                     *int
			Memory                   int     `json:"memory_bytes"`
			Latency                  float64 `json:"latency_ms"`
		}
	}
}

const hostile = "<b>&\x1b[2J\u202e\a\xff"

func TestLocateAndTopology(t *testing.T) {
	t.Parallel()
	c := testcluster.Start(t, testcluster.Options{Primaries: 2, Replicas: 1})
	primary, other := c.Primaries()[0], c.Primaries()[1]
	replica := c.Replica(primary)

	t.Run("keys are where the nodes say", func(t *testing.T) {
		keys := []string{"{user:1}:cart", "plain", "", "{}x", "a,b c", "日本", "{" + hostile + "}"}
		got := decode[located](t, run(t, "", "locate", append(c.Flags("--json"), keys...)...)).Keys
		for i, key := range keys {
			owner := c.Owner(key)
			if got[i].Slot != c.Slot(key) || got[i].Primary != owner.Addr || !slices.Equal(got[i].Replicas, []string{c.Replica(owner).Addr}) {
				t.Errorf("%q: got %+v", key, got[i])
			}
		}
		if got[0].HashTag != "user:1" || got[3].HashTag != nil || fmt.Sprint(got[6].HashTag) != "map[base64:PGI+JhtbMkrigK4H/w==]" {
			t.Errorf("got %+v", got)
		}
		wantText(t, run(t, "", "locate", c.Flags(keys...)...).Stdout, `"{<b>&\x1b[2J\u202e\a\xff}"`, "\n\"\"  ", "SHARE")
	})
	t.Run("a list of keys is totalled by node", func(t *testing.T) {
		list := strings.Join(slices.Concat(c.KeysOn(primary, "a", 1), c.KeysOn(other, "b", 8)), "\n")
		extra := c.KeyOn(other, "c")
		got := decode[located](t, run(t, list, "locate", c.Flags("--json", "-", extra)...))
		if want := fmt.Sprintf("[{%s 9} {%s 1}]", other.Addr, primary.Addr); fmt.Sprint(got.Nodes) != want {
			t.Errorf("got %v, want %s", got.Nodes, want)
		}
		wantText(t, run(t, list, "locate", c.Flags()...).Stdout, "8     88.9%")
	})
	t.Run("a list as editors save it", func(t *testing.T) {
		want := run(t, "", "locate", c.Flags("a", "é")...)
		for _, saved := range []string{"a\né", "\ufeffa\r\n\r\né\r\n", "a\ré\r", "\xff\xfea\x00\r\x00\n\x00\xe9\x00"} {
			if got := run(t, saved, "locate", c.Flags()...); got != want {
				t.Errorf("%q: got %+v, want %+v", saved, got, want)
			}
		}
		wantText(t, run(t, "a \n\"b\"\n"+hostile, "locate", c.Flags()...).Stderr, "line 1", "space", "quotes", "line 3", "not UTF-8")
		if empty := run(t, "\n", "locate", c.Flags()...); empty.Code != 1 || !strings.Contains(empty.Stderr, "no keys") {
			t.Errorf("got %+v", empty)
		}
	})
	t.Run("misuse", func(t *testing.T) {
		for _, args := range [][]string{{}, {"--seeds", "a:b"}, c.Flags("--dial-timeout", "0s")} {
			if result := run(t, "", "doctor", args...); result.Code != 2 {
				t.Errorf("%q: got %+v", args, result)
			}
		}
	})
	t.Run("shards and their figures", func(t *testing.T) {
		primary.Do("SET", c.KeyOn(primary, "k"), "v")
		shards := decode[shownTopology](t, run(t, "", "topology", c.Flags("--json")...)).Shards
		if len(shards) != 2 || !slices.Equal(shards[0].Slots, [][2]int{{0, 8191}}) || len(shards[0].Nodes) != 2 {
			t.Fatalf("got %+v", shards)
		}
		p, r := shards[0].Nodes[0], shards[0].Nodes[1]
		if p.ID != primary.ID || p.Role != "primary" || *p.Keys != 1 || p.Memory == 0 || p.Latency == 0 || r.Address != replica.Addr || r.Role != "replica" {
			t.Errorf("got %+v and %+v", p, r)
		}
	})
	t.Run("nodes that CLUSTER SLOTS leaves out", func(t *testing.T) {
		empty := c.AddNode()
		replica.Kill()
		testcluster.Eventually(t, "the replica to fail", func() bool {
			return strings.Contains(primary.Do("CLUSTER", "NODES").Text(), "slave,fail ")
		})
		flags := []string{"--seeds", primary.Addr}
		shards := decode[shownTopology](t, run(t, "", "topology", append(flags, "--json")...)).Shards
		if dead := shards[0].Nodes[1]; dead.Address != replica.Addr || dead.State != "unreachable" || dead.Keys != nil {
			t.Errorf("got %+v", dead)
		}
		if last := shards[2]; len(last.Slots) != 0 || last.Nodes[0].Address != empty.Addr {
			t.Errorf("got %+v", last)
		}
		d := runDoctor(t, flags)
		d.want(t, "problem", "unreachable", replica.Addr, "connection refused", "see it failing")
		d.want(t, "warning", "no-replica", primary.Addr, "failing")
		d.want(t, "warning", "uneven-shards", empty.Addr, "without slots")
	})
}

func TestNodeTextsStayText(t *testing.T) {
	t.Parallel()
	t.Run("an announced address", func(t *testing.T) {
		c := testcluster.Start(t, testcluster.Options{Primaries: 1})
		node := c.Nodes()[0]
		if reply, err := node.Try("CONFIG", "SET", "cluster-announce-ip", hostile); strings.Contains(reply.Text(), "may only contain") {
			t.Skip("this engine does not let a node announce such an address")
		} else if err != nil {
			t.Fatal(err)
		}
		flags := c.Flags()
		// Unlike the other commands, locate dials only the seed.
		wantText(t, run(t, "", "locate", append(flags, "key")...).Stdout, `<b>&\x1b[2J\u202e\a\xff`)
		wantText(t, run(t, "", "locate", append(flags, "key", "--json")...).Stdout, `"primary":{"base64":`)
	})
	t.Run("a command's name", func(t *testing.T) {
		node := testcluster.Standalone(t, testcluster.Options{Args: []string{"--rename-command", "debug", hostile}})
		node.Do(hostile, "SLEEP", "0.15")
		wantText(t, run(t, "", "doctor", "--seeds", node.Addr).Stdout, `slowest was <b>&\x1b[2J\u202e\a\xff`)
		wantText(t, run(t, "", "doctor", "--seeds", node.Addr, "--json").Stdout, `"evidence":{"base64":`)
	})
}
