package cluster

import (
	"context"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/resp"
)

// A Migration is a slot on its way, key by key, from one primary to another.
type Migration struct {
	Slot     Slot
	From, To Addr
}

var migrationsQuery = []Command{{Head: resp.NewHead("CLUSTER", "NODES")}}

// Migrations asks the node which slots it is handing over or taking in.
func (n *Node) Migrations(ctx context.Context) ([]Migration, error) {
	replies, err := n.ask(ctx, Main, migrationsQuery)
	if err != nil {
		return nil, err
	}
	reply := replies[0].Reply
	if reply.Kind == resp.Error {
		return nil, replyError(reply)
	}
	return ParseMigrations(reply.Text(), n.Addr), nil
}

// ParseMigrations reads the reply of the node at self to CLUSTER NODES, in
// which a node shows its own migrations and no others.
func ParseMigrations(text string, self Addr) []Migration {
	const firstSlotField = 8
	addrs, own := map[string]Addr{}, []string(nil)
	for line := range strings.Lines(text) {
		if fields := strings.Fields(line); len(fields) >= firstSlotField {
			addrs[fields[0]] = listedAddr(fields[1])
			if strings.Contains(fields[2], "myself") {
				own = fields[firstSlotField:]
			}
		}
	}
	var migrations []Migration
	for _, field := range own {
		var m Migration
		field = strings.Trim(field, "[]")
		number, peer, found := strings.Cut(field, "->-")
		if found {
			m.From, m.To = self, addrs[peer]
		} else if number, peer, found = strings.Cut(field, "-<-"); found {
			m.From, m.To = addrs[peer], self
		}
		if slot, err := strconv.ParseUint(number, 10, 16); found && err == nil && slot < NumSlots {
			m.Slot = Slot(slot)
			migrations = append(migrations, m)
		}
	}
	return migrations
}

// listedAddr reads IP:PORT@BUS,NAME, where an IPv6 address has no brackets.
func listedAddr(field string) Addr {
	field, _, _ = strings.Cut(field, "@")
	colon := strings.LastIndexByte(field, ':')
	port, _ := strconv.Atoi(field[colon+1:])
	return Addr{Host: field[:max(colon, 0)], Port: port}
}
