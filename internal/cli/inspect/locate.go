package inspect

import (
	"cmp"
	"context"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/dustin/go-humanize"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/diagnose"
	"github.com/slotgate/slotgate/internal/terminal"
)

type locations struct {
	Keys  []location    `json:"keys"`
	Nodes []*shardTotal `json:"nodes"`
}

type location struct {
	Key     terminal.Text `json:"key"`
	HashTag terminal.Text `json:"hash_tag,omitempty"`
	Slot    topology.Slot `json:"slot"`
	owner
}

// An owner is the shard of a slot. An uncovered slot has no primary.
type owner struct {
	Primary  terminal.Text   `json:"primary,omitempty"`
	Replicas []terminal.Text `json:"replicas"`
}

// A shardTotal counts the keys of one shard, and the slots that they are in.
type shardTotal struct {
	owner
	Keys  int `json:"keys"`
	Slots int `json:"slots"`
}

// Locate prints the slot and shard of each key, and the totals by node.
func (c Console) Locate(ctx context.Context, keys []string) error {
	keys, err := c.withInput(ctx, keys)
	if err != nil {
		return err
	}
	s, err := diagnose.Outline(ctx, c.Dialer, c.Seeds)
	if err := surveyError(ctx, err); err != nil {
		return err
	}
	return c.print(locate(s, keys))
}

func locate(s *diagnose.Survey, keys []string) (found locations) {
	totals := []*shardTotal{{owner: owner{Replicas: []terminal.Text{}}}} // The first is for uncovered slots.
	for _, shard := range s.AllShards() {
		totals = append(totals, &shardTotal{owner: owner{address(shard.Primary), each(shard.Replicas, address)}})
	}
	var seen [topology.NumSlots]bool
	for _, key := range keys {
		slot := topology.SlotOf([]byte(key))
		t := totals[s.Owner(slot)+1]
		t.Keys++
		if !seen[slot] {
			seen[slot] = true
			t.Slots++
		}
		found.Keys = append(found.Keys, location{terminal.Text(key), terminal.Text(topology.HashTag([]byte(key))), slot, t.owner})
	}
	found.Nodes = slices.DeleteFunc(totals, func(t *shardTotal) bool { return t.Keys == 0 })
	slices.SortStableFunc(found.Nodes, func(a, b *shardTotal) int { return b.Keys - a.Keys })
	return found
}

func address(node *diagnose.Node) terminal.Text { return terminal.Text(node.Addr.String()) }

// sections ends with the totals, so that they stay on screen after a long list.
func (l locations) sections(io.Writer) []table {
	keys := table{heading("KEY", "HASH TAG", "SLOT", "PRIMARY", "REPLICAS")}
	for _, key := range l.Keys {
		tag := none
		if key.HashTag != "" {
			tag = showKey(key.HashTag)
		}
		keys = append(keys, append(plain(showKey(key.Key), tag, fmt.Sprint(key.Slot)), key.cells()...))
	}
	if len(l.Keys) == 1 {
		return []table{keys}
	}
	nodes := table{heading("KEYS", "SHARE", "SLOTS", "PRIMARY", "REPLICAS")}
	for _, t := range l.Nodes {
		share := fmt.Sprintf("%.1f%%", 100*float64(t.Keys)/float64(len(l.Keys)))
		nodes = append(nodes, append(plain(humanize.Comma(int64(t.Keys)), share, humanize.Comma(int64(t.Slots))), t.cells()...))
	}
	return []table{keys, nodes}
}

func (o owner) cells() row {
	primary := terminal.Cell{Text: cmp.Or(string(o.Primary), "uncovered")}
	if o.Primary == "" {
		primary.Style = terminal.Red
	}
	return row{primary, {Text: join(o.Replicas), Style: terminal.Faint}}
}

// showKey quotes a key that could not be read back from a table as it is.
func showKey(text terminal.Text) string {
	key := string(text)
	if quoted := strconv.QuoteToGraphic(key); key == "" || key == none || quoted != `"`+key+`"` || strings.TrimSpace(key) != key {
		return quoted
	}
	return key
}
