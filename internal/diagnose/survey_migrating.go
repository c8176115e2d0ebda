package diagnose

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A move is one slot that is migrating between the nodes with two IDs.
type move struct {
	slot     topology.Slot
	from, to string
	atomic   bool
}

// An atomic migration leaves no mark in CLUSTER NODES. Each engine lists them with
// a command of its own.
const (
	redisMigrations  = "CLUSTER MIGRATION"
	valkeyMigrations = "CLUSTER GETSLOTMIGRATIONS"
)

// AtomicMigrationCommands are the names under which Visit.Unanswered holds a
// failure to list atomic migrations.
var AtomicMigrationCommands = []string{redisMigrations, valkeyMigrations}

// atomicMigrationCommand returns the command that lists atomic migrations on the
// node that gave this reply to HELLO, or "" if it has none.
func atomicMigrationCommand(hello resp.Value) (command string, args []string) {
	version := make([]int, 2)
	_, _ = fmt.Sscanf(hello.Field("version").Text(), "%d.%d", &version[0], &version[1])
	switch server := hello.Field("server").Text(); {
	case server == "redis" && slices.Compare(version, []int{8, 4}) >= 0:
		return redisMigrations, []string{"STATUS", "ALL"}
	case server == "valkey" && version[0] >= 9:
		return valkeyMigrations, nil
	}
	return "", nil
}

// parseAtomicMoves reads the unfinished migrations from either engine's list.
func parseAtomicMoves(list resp.Value) (moves []move) {
	for _, task := range list.Elems {
		field := func(redis, valkey string) string { return cmp.Or(task.Field(redis).Text(), task.Field(valkey).Text()) }
		switch task.Field("state").Text() {
		case "completed", "success", "failed", "canceled", "cancelled": // The engines use different words.
			continue
		}
		from, to := field("source", "source_node"), field("dest", "target_node")
		for text := range strings.FieldsSeq(field("slots", "slot_ranges")) {
			var first, last topology.Slot
			if _, err := fmt.Sscanf(text, "%d-%d", &first, &last); err != nil || last >= topology.NumSlots {
				continue
			}
			for slot := first; slot <= last; slot++ {
				moves = append(moves, move{slot, from, to, true})
			}
		}
	}
	return moves
}

func askAtomicMigrations(ctx context.Context, in *visitor) {
	if in.members == nil || in.Replica {
		return
	}
	if command, args := atomicMigrationCommand(in.do(ctx, "HELLO", "3")); command != "" {
		in.moves = append(in.moves, parseAtomicMoves(in.do(ctx, command, args...))...)
	}
}

// A Migration is a set of slots that are moving between two nodes.
type Migration struct {
	From, To string // addresses, or the ID of a node that no other lists
	Slots    []topology.Range
	Atomic   bool // the slots move at once, and not key by key
}

// Migrations returns the migrations that either end reports.
func (s *Survey) Migrations() []Migration {
	type route struct {
		from, to string
		atomic   bool
	}
	slots := map[route]*[topology.NumSlots]bool{}
	for _, node := range reached(s) {
		for _, m := range node.moves {
			r := route{m.from, m.to, m.atomic}
			if slots[r] == nil {
				slots[r] = new([topology.NumSlots]bool)
			}
			slots[r][m.slot%topology.NumSlots] = true
		}
	}
	var migrations []Migration
	for r := range slots {
		ranges := topology.RangesOf(func(slot topology.Slot) bool { return slots[r][slot] })
		migrations = append(migrations, Migration{s.name(r.from), s.name(r.to), ranges, r.atomic})
	}
	slices.SortFunc(migrations, func(a, b Migration) int {
		return cmp.Or(cmp.Compare(a.From, b.From), cmp.Compare(a.To, b.To), cmp.Compare(a.Slots[0].First, b.Slots[0].First))
	})
	return migrations
}

func (s *Survey) name(id string) string {
	if node := s.ByID(id); node != nil {
		return node.Addr.String()
	}
	return id
}

// A MigratingSlot is a slot that is moving from one primary to another.
type MigratingSlot struct {
	Slot     topology.Slot
	From, To topology.Addr
	Atomic   bool
}

// MigratingSlots asks a primary, over a running server's own connection, which
// slots it is exporting or importing. A node does not know of other migrations.
// With an error, the result may still hold some. The server's user may lack the rights.
func MigratingSlots(ctx context.Context, node *cluster.Node) ([]MigratingSlot, error) {
	members, err := node.Do(ctx, "CLUSTER", "NODES")
	if err != nil {
		return nil, fmt.Errorf("CLUSTER NODES is %w", err)
	}
	addrs, moves := map[string]topology.Addr{}, []move(nil)
	for _, m := range parseMembers(members.Text()) {
		addrs[m.ID] = m.Addr
		if m.Myself {
			addrs[m.ID], moves = node.Addr, movesOf(m)
		}
	}
	hello, err := node.Do(ctx, "HELLO", "3")
	if command, args := atomicMigrationCommand(hello); command != "" {
		var list resp.Value
		list, err = node.Do(ctx, append(strings.Fields(command), args...)...)
		if err != nil {
			err = fmt.Errorf("%s is %w", command, err)
		}
		moves = append(moves, parseAtomicMoves(list)...)
	}
	slots := make([]MigratingSlot, len(moves))
	for i, m := range moves {
		slots[i] = MigratingSlot{m.slot, addrs[m.from], addrs[m.to], m.atomic}
	}
	return slots, err
}
