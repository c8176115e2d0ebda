package keyscan

import (
	"cmp"
	"errors"
	"hash/fnv"
	"slices"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/cluster/topology"
)

// A fingerprint stands for a longer name in a cursor.
type fingerprint uint64

func fingerprintOf(parts ...string) fingerprint {
	h := fnv.New64a()
	_, _ = h.Write([]byte(strings.Join(parts, " ")))
	return fingerprint(h.Sum64())
}

// A nodeState is what a node says about itself at one moment. A replica has no
// slots and no migrations.
type nodeState struct {
	// id stays the same across a restart, and process does not.
	id, process fingerprint
	// stable holds the slots that the node owns and is not migrating.
	stable   slotSet
	incoming []migration
	outgoing []outgoingMigration
	// primaries has the addresses of the other primaries that have not failed, by ID.
	primaries map[fingerprint]topology.Addr
}

type outgoingMigration struct {
	migration
	target fingerprint
}

func (n *nodeState) isMoving(m migration) bool {
	return slices.Contains(n.incoming, m) ||
		slices.ContainsFunc(n.outgoing, func(o outgoingMigration) bool { return o.migration == m })
}

// A nodeLine is the fields of one line of CLUSTER NODES:
//
//	ID IP:PORT@BUS[,HOSTNAME[,…]] FLAGS PRIMARY PING PONG EPOCH LINK SLOT…
type nodeLine []string

const firstSlotField = 8

func (l nodeLine) id() string    { return l[0] }
func (l nodeLine) epoch() string { return l[6] }

func (l nodeLine) hasFlag(flag string) bool {
	return slices.Contains(strings.Split(l[2], ","), flag)
}

func (l nodeLine) endpoint() (ip, hostname string, port int) {
	address, names, _ := strings.Cut(l[1], ",")
	address, _, _ = strings.Cut(address, "@")
	hostname, _, _ = strings.Cut(names, ",")
	colon := strings.LastIndexByte(address, ':') // IPv6 has no brackets here.
	port, _ = strconv.Atoi(address[colon+1:])
	return address[:max(colon, 0)], hostname, port
}

// parseNodeState reads the reply to CLUSTER NODES of the node at addr.
func parseNodeState(text string, addr topology.Addr) (*nodeState, error) {
	var myself nodeLine
	lines := map[string]nodeLine{}
	for text := range strings.Lines(text) {
		if line := nodeLine(strings.Fields(text)); len(line) >= firstSlotField {
			lines[line.id()] = line
			if line.hasFlag("myself") {
				myself = line
			}
		}
	}
	if myself == nil {
		return nil, errors.New("the reply to CLUSTER NODES does not list the node itself")
	}
	n := &nodeState{id: fingerprintOf(myself.id()), primaries: map[fingerprint]topology.Addr{}}
	_, ownHostname, _ := myself.endpoint()
	for id, line := range lines {
		host, hostname, port := line.endpoint()
		if ownHostname == addr.Host { // This cluster announces hostnames.
			host = cmp.Or(hostname, host)
		}
		if id != myself.id() && line.hasFlag("master") && !line.hasFlag("fail") && host != "" && port != 0 {
			n.primaries[fingerprintOf(id)] = topology.Addr{Host: host, Port: port}
		}
	}
	if myself.hasFlag("master") {
		for _, field := range myself[firstSlotField:] {
			if err := n.addSlots(field, myself, lines); err != nil {
				return nil, err
			}
		}
	}
	return n, nil
}

// addSlots reads SLOT, FIRST-LAST, [SLOT->-TARGET] or [SLOT-<-SOURCE]. The
// migration marks come after all ranges.
func (n *nodeState) addSlots(field string, myself nodeLine, lines map[string]nodeLine) error {
	number, rest, _ := strings.Cut(strings.Trim(field, "[]"), "-")
	slot, err := parseSlot(number)
	if err != nil {
		return err
	}
	if target, ok := strings.CutPrefix(rest, ">-"); ok {
		if n.stable.has(slot) {
			n.stable.remove(slot)
			n.outgoing = append(n.outgoing, outgoingMigration{newMigration(slot, myself, target), fingerprintOf(target)})
		}
		return nil
	}
	if source, ok := strings.CutPrefix(rest, "<-"); ok {
		if lines[source] != nil {
			n.incoming = append(n.incoming, newMigration(slot, lines[source], myself.id()))
		}
		return nil
	}
	last, err := parseSlot(cmp.Or(rest, number))
	n.stable.addRange(slot, last+1)
	return err
}

// newMigration identifies a migration by its nodes and by the source's epoch,
// which rises when the source is given a slot.
func newMigration(slot topology.Slot, source nodeLine, target string) migration {
	return migration{slot, fingerprintOf(source.id(), source.epoch(), target)}
}

func parseSlot(text string) (topology.Slot, error) {
	slot, err := strconv.ParseUint(text, 10, 16)
	if err != nil || slot >= topology.NumSlots {
		return 0, errors.New("the reply to CLUSTER NODES has an invalid slot")
	}
	return topology.Slot(slot), nil
}
