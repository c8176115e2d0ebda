package inspect

import (
	"context"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/diagnose"
	"github.com/slotgate/slotgate/internal/terminal"
)

type topologyOutput struct {
	Shards     []shard     `json:"shards"`
	Uncovered  ranges      `json:"uncovered"`
	Migrations []migration `json:"migrations"`
}

type shard struct {
	Slots     ranges `json:"slots"`
	SlotCount int    `json:"slot_count"`
	Nodes     []node `json:"nodes"`
}

// A node is one row of the output. Figures that it did not report are nil.
type node struct {
	Address   terminal.Text `json:"address"`
	ID        terminal.Text `json:"id,omitempty"`
	Role      string        `json:"role"`
	State     string        `json:"state"`
	Error     terminal.Text `json:"error,omitempty"`
	Keys      *int64        `json:"keys,omitempty"`
	Memory    *int64        `json:"memory_bytes,omitempty"`
	MaxMemory int64         `json:"max_memory_bytes,omitempty"`
	Latency   *float64      `json:"latency_ms,omitempty"`
}

type migration struct {
	From  terminal.Text `json:"from"`
	To    terminal.Text `json:"to"`
	Slots ranges        `json:"slots"`
	// Atomic is set if the slots move at once, and not key by key.
	Atomic bool `json:"atomic,omitempty"`
}

// ranges are pairs of a first and a last slot.
type ranges [][2]topology.Slot

func newRanges(all []topology.Range) ranges {
	return each(all, func(r topology.Range) [2]topology.Slot { return [2]topology.Slot{r.First, r.Last} })
}

func (r ranges) String() string {
	return strings.Join(each(r, func(p [2]topology.Slot) string { return topology.Range{First: p[0], Last: p[1]}.String() }), " ")
}

// Topology prints the shards and their nodes. A failed node is not an error.
func (c Console) Topology(ctx context.Context) error {
	s, err := diagnose.TakeSurvey(ctx, c.Dialer, c.Seeds)
	if err := surveyError(ctx, err); err != nil {
		return err
	}
	for _, command := range append([]string{"CLUSTER NODES", "INFO"}, diagnose.AtomicMigrationCommands...) {
		i := slices.IndexFunc(s.Nodes, func(n *diagnose.Node) bool { return n.Unanswered[command] != nil })
		if i >= 0 && !s.Standalone {
			fmt.Fprintln(c.Notes, terminal.Safe(fmt.Sprintf("(incomplete: %s gave no %s: %v)", s.Nodes[i].Addr, command, s.Nodes[i].Unanswered[command])))
		}
	}
	return c.print(topologyOutput{
		Uncovered: newRanges(s.Slots(-1)),
		Shards: each(s.AllShards(), func(members diagnose.Shard) shard {
			nodes := each(members.Nodes(), func(n *diagnose.Node) node { return newNode(s, n) })
			return shard{newRanges(members.Slots), diagnose.Count(members.Slots), nodes}
		}),
		Migrations: each(s.Migrations(), func(m diagnose.Migration) migration {
			return migration{terminal.Text(m.From), terminal.Text(m.To), newRanges(m.Slots), m.Atomic}
		}),
	})
}

func newNode(s *diagnose.Survey, n *diagnose.Node) node {
	shown := node{Address: address(n), ID: terminal.Text(n.ID), Role: "primary", State: diagnose.Condition(s, n)}
	if n.PrimaryID != "" {
		shown.Role = "replica"
	}
	if n.Err != nil {
		shown.Error = terminal.Text(n.Err.Error())
	}
	if !n.Reached() {
		return shown
	}
	shown.Latency = new(float64(n.Latency.Microseconds()) / 1000)
	if n.Info["used_memory"] != "" {
		keys, _ := n.Keys()
		shown.Keys, shown.Memory, shown.MaxMemory = &keys, new(n.Info.Int("used_memory")), n.Info.Int("maxmemory")
	}
	return shown
}

func (t topologyOutput) sections(io.Writer) []table {
	nodes := table{heading("SHARD", "NODE", "ROLE", "STATE", "KEYS", "MEMORY", "LATENCY", "SLOTS")}
	for i, shard := range t.Shards {
		number, slots := fmt.Sprint(i+1), "none"
		if shard.SlotCount > 0 {
			slots = fmt.Sprintf("%d: %s", shard.SlotCount, shard.Slots)
		}
		for _, node := range shard.Nodes {
			nodes = append(nodes, slices.Concat(plain(number), node.cells(), plain(slots)))
			number, slots = "", ""
		}
	}
	sections := []table{nodes}
	if len(t.Migrations) > 0 {
		migrations := table{heading("MIGRATING FROM", "TO", "SLOTS")}
		for _, m := range t.Migrations {
			slots := m.Slots.String()
			if m.Atomic {
				slots += " (atomic)"
			}
			migrations = append(migrations, styled(terminal.Yellow, string(m.From), string(m.To), slots))
		}
		sections = append(sections, migrations)
	}
	if len(t.Uncovered) > 0 {
		sections = append(sections, table{heading("UNCOVERED SLOTS"), styled(terminal.Red, t.Uncovered.String())})
	}
	return sections
}

func (n node) cells() row {
	keys, memory, latency, health := none, none, none, terminal.Red
	if n.Latency != nil {
		latency, health = fmt.Sprintf("%.2f ms", *n.Latency), terminal.Green
	}
	if n.Keys != nil {
		keys, memory = humanize.Comma(*n.Keys), humanize.IBytes(uint64(*n.Memory))
	}
	if n.MaxMemory > 0 {
		memory += " of " + humanize.IBytes(uint64(n.MaxMemory))
	}
	return slices.Concat(plain(string(n.Address), n.Role), styled(health, n.State), plain(keys, memory, latency))
}
