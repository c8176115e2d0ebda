package diagnose

import (
	"cmp"
	"slices"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A member is one line of CLUSTER NODES.
type member struct {
	id, primaryID           string
	addr                    topology.Addr
	hostname                string
	myself, failing, linked bool
	moves                   []move
}

// parseMembers reads lines of the form
//
//	ID IP:PORT@BUS[,HOSTNAME[,…]] FLAGS PRIMARY PING PONG EPOCH LINK SLOT…
func parseMembers(text string) []member {
	var members []member
	for line := range strings.Lines(text) {
		fields := strings.Split(strings.TrimRight(line, "\r\n"), " ")
		if len(fields) < 8 {
			continue
		}
		flags := strings.Split(fields[2], ",")
		if slices.Contains(flags, "handshake") {
			continue // Its ID is temporary, and it may never join.
		}
		m := member{
			id: fields[0], primaryID: strings.TrimPrefix(fields[3], "-"),
			myself:  slices.Contains(flags, "myself"),
			failing: slices.Contains(flags, "fail") || slices.Contains(flags, "fail?"),
			// A link that is still being dialed is "connected" too, but has a ping outstanding.
			linked: fields[7] == "connected" && fields[4] == "0",
		}
		m.addr, m.hostname = topology.ParseListedNode(fields[1])
		for _, field := range fields[8:] {
			m.addMove(strings.Trim(field, "[]"))
		}
		members = append(members, m)
	}
	return members
}

// addMove reads SLOT->-TARGET or SLOT-<-SOURCE, and ignores other fields.
func (m *member) addMove(field string) {
	number, peer, leaving := strings.Cut(field, "->-")
	from, to := m.id, peer
	if !leaving {
		number, peer, _ = strings.Cut(field, "-<-")
		from, to = peer, m.id
	}
	if slot, err := strconv.ParseUint(number, 10, 16); err == nil && peer != "" {
		m.moves = append(m.moves, move{slot: topology.Slot(slot), from: from, to: to})
	}
}

// ownMoves returns the moves in which m takes part. On Valkey, a replica also shows
// those of its primary.
func (m *member) ownMoves() []move {
	if m.primaryID != "" {
		return nil
	}
	return m.moves
}

// announced returns the address that CLUSTER SLOTS would give for m: its
// hostname if other nodes are listed by theirs.
func (v *Visit) announced(m member) topology.Addr {
	byName := m.hostname != "" && slices.ContainsFunc(v.members, func(other member) bool {
		_, listed := v.Report.IDs[topology.Addr{Host: other.hostname, Port: other.addr.Port}]
		return listed
	})
	switch {
	case m.addr.Port == 0:
		return topology.Addr{Host: topology.UnknownHost}
	case byName:
		return topology.Addr{Host: m.hostname, Port: m.addr.Port}
	}
	return topology.Addr{Host: cmp.Or(m.addr.Host, v.Addr.Host), Port: m.addr.Port}
}
