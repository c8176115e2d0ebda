package topology

import (
	"cmp"
	"errors"
	"slices"
	"strconv"
	"strings"
)

// A ListedNode is one line of CLUSTER NODES:
//
//	ID IP:PORT@BUS[,HOSTNAME[,…]] FLAGS PRIMARY PING PONG EPOCH LINK SLOT…
type ListedNode struct {
	// PrimaryID is empty for a primary.
	ID, PrimaryID, Epoch string
	// Addr has no host or no port if the node that lists it knows none.
	Addr     Addr
	Hostname string
	// Failed is the cluster's verdict, and Failing also a suspicion.
	Myself, Primary, Failed, Failing, Linked bool

	Slots      []Range
	Migrations []ListedMigration
}

// A ListedMigration is a slot that is marked as migrating or importing, with the IDs of its two nodes.
type ListedMigration struct {
	Slot     Slot
	From, To string
}

// ParseNodes reads the reply to CLUSTER NODES. If it has an invalid slot, the rest comes with the error.
func ParseNodes(text string) (nodes []ListedNode, err error) {
	const firstSlotField = 8
	for line := range strings.Lines(text) {
		fields := strings.Fields(line)
		if len(fields) < firstSlotField {
			continue
		}
		has := func(flag string) bool { return slices.Contains(strings.Split(fields[2], ","), flag) }
		if has("handshake") {
			continue // Its ID is temporary, and it may never join.
		}
		n := ListedNode{
			ID: fields[0], PrimaryID: strings.TrimPrefix(fields[3], "-"), Epoch: fields[6],
			Myself: has("myself"), Primary: has("master"), Failed: has("fail"), Failing: has("fail") || has("fail?"),
			// A link that is still being dialed is "connected" too, but has a ping outstanding.
			Linked: fields[7] == "connected" && fields[4] == "0",
		}
		n.setAddress(fields[1])
		for _, field := range fields[firstSlotField:] {
			// On Valkey, a replica repeats the marks of its primary.
			if n.Primary && !n.addSlots(field) {
				err = errors.New("the reply to CLUSTER NODES has an invalid slot")
			}
		}
		nodes = append(nodes, n)
	}
	return nodes, err
}

func (n *ListedNode) setAddress(text string) {
	text, names, _ := strings.Cut(text, ",")
	n.Hostname, _, _ = strings.Cut(names, ",")
	text, _, _ = strings.Cut(text, "@")
	if colon := strings.LastIndexByte(text, ':'); colon >= 0 { // IPv6 has no brackets here.
		n.Addr.Host = text[:colon]
		n.Addr.Port, _ = strconv.Atoi(text[colon+1:])
	}
}

// addSlots reads SLOT, FIRST-LAST, [SLOT->-TARGET] or [SLOT-<-SOURCE], and reports whether it is valid.
func (n *ListedNode) addSlots(field string) bool {
	number, rest, _ := strings.Cut(strings.Trim(field, "[]"), "-")
	slot, ok := parseSlot(number)
	if !ok {
		return false
	}
	if target, leaving := strings.CutPrefix(rest, ">-"); leaving {
		n.Migrations = append(n.Migrations, ListedMigration{slot, n.ID, target})
	} else if source, arriving := strings.CutPrefix(rest, "<-"); arriving {
		n.Migrations = append(n.Migrations, ListedMigration{slot, source, n.ID})
	} else if last, ok := parseSlot(cmp.Or(rest, number)); ok {
		n.Slots = append(n.Slots, Range{slot, last})
	} else {
		return false
	}
	return true
}

func parseSlot(text string) (Slot, bool) {
	slot, err := strconv.ParseUint(text, 10, 16)
	return Slot(slot), err == nil && slot < NumSlots
}
