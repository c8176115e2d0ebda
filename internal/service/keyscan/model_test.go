package keyscan

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
)

// A model is a cluster in memory. It answers INFO, CLUSTER NODES and SCAN, and
// can change between any two commands.
type model struct {
	random *rand.Rand
	shards []*modelShard
	// moved has the owners of the slots that left their first shard.
	moved map[topology.Slot]*modelShard
	// targets has the slots that are migrating key by key.
	targets   map[topology.Slot]*modelShard
	busySlots []topology.Slot // those with keys
	epoch     int
	view      *cluster.View

	// changesLeft bounds the changes, so that a scan must end.
	changesLeft int
	scans       map[*modelShard]int
}

// A modelShard is a primary. A failover or a restart replaces its fields.
type modelShard struct {
	port, process, epoch int
	keys                 map[string]bool
}

func (s *modelShard) addr() topology.Addr { return topology.Addr{Host: "10.0.0.1", Port: s.port} }
func (s *modelShard) id() string          { return fmt.Sprint("id", s.port) }

// order is a key's place in this process's SCAN. It is never 0.
func (s *modelShard) order(key string) uint64 {
	return rand.NewPCG(uint64(fingerprintOf(key)), uint64(s.process)).Uint64() | 1
}

// firstShards have slots from the start. One more shard has none.
const firstShards = 3

func newModel(seed uint64, keys []string) *model {
	m := &model{
		random: rand.New(rand.NewPCG(seed, 0)), scans: map[*modelShard]int{},
		moved: map[topology.Slot]*modelShard{}, targets: map[topology.Slot]*modelShard{},
	}
	for range firstShards + 1 {
		m.shards = append(m.shards, &modelShard{port: m.next(), process: m.next(), epoch: m.next(), keys: map[string]bool{}})
	}
	for _, key := range keys {
		slot := topology.SlotOf([]byte(key))
		m.owner(slot).keys[key] = true
		if !slices.Contains(m.busySlots, slot) {
			m.busySlots = append(m.busySlots, slot)
		}
	}
	m.Refresh()
	return m
}

func (m *model) next() int {
	m.epoch++
	return m.epoch
}

func (m *model) owner(slot topology.Slot) *modelShard {
	return cmp.Or(m.moved[slot], m.shards[int(slot)*firstShards/topology.NumSlots])
}

// ranges calls visit for each run of slots that have one owner.
func (m *model) ranges(visit func(topology.Range, *modelShard)) {
	starts := []topology.Slot{0, 5462, 10923, topology.NumSlots}
	for slot := range m.moved {
		starts = append(starts, slot, slot+1)
	}
	slices.Sort(starts)
	starts = slices.Compact(starts)
	for i, start := range starts[:len(starts)-1] {
		visit(topology.Range{First: start, Last: starts[i+1] - 1}, m.owner(start))
	}
}

func (m *model) moveKeys(slot topology.Slot, from, to *modelShard, percent int) {
	for _, key := range slices.Sorted(maps.Keys(from.keys)) {
		if topology.SlotOf([]byte(key)) == slot && m.random.IntN(100) < percent {
			delete(from.keys, key)
			to.keys[key] = true
		}
	}
}

func (m *model) handOver(slot topology.Slot, to *modelShard) {
	m.moveKeys(slot, m.owner(slot), to, 100)
	delete(m.targets, slot)
	m.moved[slot], to.epoch = to, m.next()
}

// change makes one random change, while changes are left.
func (m *model) change() {
	if m.changesLeft--; m.changesLeft < 0 {
		return
	}
	slot, shard := m.busySlots[m.random.IntN(len(m.busySlots))], m.shards[m.random.IntN(len(m.shards))]
	switch target, choice := m.targets[slot], m.random.IntN(20); {
	case choice == 0: // A failover.
		shard.port, shard.process, shard.epoch = m.next(), m.next(), m.next()
	case choice == 1: // A restart from disk, which changes the order of SCAN.
		shard.process = m.next()
	case choice == 2:
		m.Refresh()
	case target != nil && choice < 11:
		m.moveKeys(slot, m.owner(slot), target, 40)
	case target != nil:
		m.handOver(slot, target)
	case shard == m.owner(slot):
	case choice < 7: // An atomic migration.
		m.handOver(slot, shard)
	default:
		m.targets[slot] = shard
		m.moveKeys(slot, m.owner(slot), shard, m.random.IntN(60))
	}
}

func (m *model) View() *cluster.View { return m.view }

func (m *model) Node(addr topology.Addr) *cluster.Node {
	return &cluster.Node{Addr: addr, DialAddr: addr}
}

func (m *model) Refresh() {
	builder := new(topology.Builder)
	m.ranges(func(r topology.Range, s *modelShard) { builder.Assign(r, topology.Shard{Primary: s.addr()}) })
	m.view = &cluster.View{Topology: builder.Build()}
	for _, shard := range m.view.Shards {
		m.view.Members = append(m.view.Members, cluster.Members{Primary: m.Node(shard.Primary)})
	}
}

// send is Scanner.Send. It changes the cluster at most once between the
// commands: a whole migration cannot pass between two that are sent together.
func (m *model) send(_ context.Context, node *cluster.Node, _ time.Time, commands ...[][]byte) (replies []resp.Value, _ error) {
	time.Sleep(time.Millisecond)
	i := slices.IndexFunc(m.shards, func(s *modelShard) bool { return s.addr() == node.Addr })
	changeAt, process := m.random.IntN(4*len(commands)), 0
	for n, words := range commands {
		if n == changeAt {
			m.change()
		}
		if i < 0 || n > 0 && m.shards[i].process != process || m.shards[i].addr() != node.Addr {
			return nil, &routing.Error{Cause: routing.Unreachable, Err: errors.New("the connection is closed")}
		}
		process = m.shards[i].process
		replies = append(replies, m.reply(m.shards[i], words))
	}
	return replies, nil
}

func text(s string) resp.Value { return resp.Value{Kind: resp.String, Bytes: []byte(s)} }

func (m *model) reply(s *modelShard, words [][]byte) resp.Value {
	switch string(words[0]) {
	case "INFO":
		return text(fmt.Sprintf("redis_mode:cluster\r\nrun_id:%d\r\n", s.process))
	case "CLUSTER":
		return text(m.clusterNodes(s))
	}
	m.scans[s]++
	position, _ := strconv.ParseUint(string(words[1]), 10, 64)
	count, _ := strconv.Atoi(string(words[5]))
	order := map[string]uint64{}
	for key := range s.keys {
		if at := s.order(key); at >= position {
			order[key] = at
		}
	}
	keys, next := slices.SortedFunc(maps.Keys(order), func(a, b string) int { return cmp.Compare(order[a], order[b]) }), uint64(0)
	if len(keys) > count {
		keys, next = keys[:count], order[keys[count]]
	}
	matches := resp.Value{Kind: resp.List}
	for _, key := range keys {
		if strings.HasPrefix(key, string(bytes.TrimSuffix(words[3], []byte("*")))) {
			matches.Elems = append(matches.Elems, text(key))
		}
	}
	return resp.Value{Kind: resp.List, Elems: []resp.Value{text(fmt.Sprint(next)), matches}}
}

func (m *model) clusterNodes(asked *modelShard) string {
	var out strings.Builder
	for _, s := range m.shards {
		if s != asked {
			fmt.Fprintf(&out, "%s %s@1 master - 0 0 %d connected\n", s.id(), s.addr(), s.epoch)
		}
	}
	fmt.Fprintf(&out, "%s %s@1 myself,master - 0 0 %d connected", asked.id(), asked.addr(), asked.epoch)
	m.ranges(func(r topology.Range, s *modelShard) {
		if s == asked {
			fmt.Fprint(&out, " ", r)
		}
	})
	for _, slot := range slices.Sorted(maps.Keys(m.targets)) {
		if target := m.targets[slot]; target == asked {
			fmt.Fprintf(&out, " [%d-<-%s]", slot, m.owner(slot).id())
		} else if m.owner(slot) == asked {
			fmt.Fprintf(&out, " [%d->-%s]", slot, target.id())
		}
	}
	return out.String()
}
