package routing

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"net"
	"strconv"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/cluster/topology"
	"github.com/slotgate/slotgate/internal/resp"
)

// A model is a cluster in memory, and the network that leads to it. Every key
// exists and holds its own name; a write is counted by the ID that it carries.
// Node 0 is never disturbed.
type model struct {
	tasks sync.WaitGroup

	mu     sync.Mutex
	random *rand.Rand
	calm   bool
	epoch  int
	owner  [modelParts]int // of each equal part of the slots
	target map[int]int     // of each part that is migrating
	nodes  []*modelNode
	runs   map[string]int
	faults map[string]int
}

const modelParts = 8

type modelNode struct {
	dead        bool
	frozenUntil time.Time
	hasScript   bool
}

func newModel(seed uint64) *model {
	return &model{
		random: rand.New(rand.NewPCG(seed, 0)),
		owner:  [modelParts]int{0, 0, 1, 1, 2, 2, 3, 3},
		target: map[int]int{},
		nodes:  []*modelNode{{}, {}, {}, {}},
		runs:   map[string]int{},
		faults: map[string]int{},
	}
}

func partOf(slot topology.Slot) int { return int(slot) * modelParts / topology.NumSlots }

// disturb makes one change to the cluster.
func (m *model) disturb() {
	m.mu.Lock()
	defer m.mu.Unlock()
	part := 2 + m.random.IntN(modelParts-2)
	owner := m.owner[part]
	target, migrating := m.target[part]
	switch roll := m.random.IntN(6); {
	case migrating:
		m.owner[part] = target
		delete(m.target, part)
	case roll == 0:
		m.nodes[owner].frozenUntil = time.Now().Add(time.Duration(m.random.IntN(2500)) * time.Millisecond)
		m.faults["freeze"]++
	case roll == 1:
		m.failOver(owner)
	case roll == 2:
		m.nodes[owner].hasScript = false
	default:
		if to := m.owner[2+m.random.IntN(modelParts-2)]; to != owner {
			m.target[part] = to
		}
	}
}

func (m *model) failOver(old int) {
	m.faults["failover"]++
	m.epoch++
	m.nodes[old].dead = true
	m.nodes = append(m.nodes, &modelNode{})
	for part := range modelParts {
		if m.owner[part] == old {
			m.owner[part] = len(m.nodes) - 1
		}
		if target, ok := m.target[part]; ok && target == old {
			m.target[part] = len(m.nodes) - 1
		}
	}
}

func (m *model) LookupHost(context.Context, string) ([]string, error) { return nil, nil }

func (m *model) DialContext(_ context.Context, _, address string) (net.Conn, error) {
	_, port, _ := net.SplitHostPort(address)
	node, _ := strconv.Atoi(port)
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.nodes[node-1].dead {
		return nil, errors.New("connection refused")
	}
	near, far := net.Pipe()
	m.tasks.Go(func() { m.serve(node-1, far) })
	return near, nil
}

// A fault is what goes wrong with one command, if anything.
type fault struct {
	delay                   time.Duration
	cutBefore, cut, silence bool
	refusal                 string
}

func (m *model) faultOn(node int) (f fault) {
	m.mu.Lock()
	defer m.mu.Unlock()
	f.delay, f.cutBefore = time.Until(m.nodes[node].frozenUntil), m.nodes[node].dead
	if node == 0 || m.calm {
		return f
	}
	switch roll := m.random.IntN(400); {
	case roll < 3:
		f.cutBefore = true
	case roll < 6:
		f.cut = true
		m.faults["lost reply"]++
	case roll < 7:
		f.silence = true
		m.faults["silence"]++
	case roll < 20:
		f.refusal = []string{"TRYAGAIN", "CLUSTERDOWN", "LOADING", "BUSY"}[roll%4]
	case roll < 60:
		f.delay += time.Duration(roll) * time.Millisecond
	}
	return f
}

func (m *model) serve(node int, conn net.Conn) {
	defer conn.Close()
	// Like a socket's buffer, this takes commands that may run long after.
	commands := make(chan []resp.Value, 64)
	m.tasks.Go(func() {
		defer close(commands)
		for in := resp.NewReader(conn); ; {
			command, err := in.Read(resp.Limits{})
			if err != nil {
				return
			}
			commands <- command.Elems
		}
	})
	var asking, silent, cut bool
	for words := range commands {
		f := m.faultOn(node)
		if cut = cut || f.cutBefore; !cut {
			time.Sleep(f.delay)
			reply := m.answer(node, words, asking, f.refusal)
			asking, silent, cut = words[0].Text() == "ASKING", silent || f.silence, f.cut
			if !silent && !cut {
				_, _ = conn.Write([]byte(reply))
			}
		}
		if cut {
			conn.Close()
		}
	}
}

func bulk(text string) string { return fmt.Sprintf("$%d\r\n%s\r\n", len(text), text) }

func (m *model) answer(node int, words []resp.Value, asking bool, refusal string) string {
	m.mu.Lock()
	defer m.mu.Unlock()
	name, args := words[0].Text(), words[1:]
	switch name {
	case "HELLO", "PING", "ASKING":
		return "+OK\r\n"
	case "CLUSTER":
		return m.describe(args[0].Text())
	case "EVAL", "EVALSHA":
		args = args[2:]
	}
	if refusal != "" {
		return "-" + refusal + " not now\r\n"
	}
	key := args[0].Text()
	slot := topology.SlotOf(args[0].Bytes)
	owner := m.owner[partOf(slot)]
	target, migrating := m.target[partOf(slot)]
	switch {
	case node == owner && migrating && slot%2 == 0:
		m.faults["ASK"]++
		return fmt.Sprintf("-ASK %d node:%d\r\n", slot, target+1)
	case node != owner && (!migrating || node != target || !asking):
		m.faults["MOVED"]++
		return fmt.Sprintf("-MOVED %d node:%d\r\n", slot, owner+1)
	case name == "GET":
		return bulk(key)
	case name == "EVALSHA" && !m.nodes[node].hasScript:
		return "-NOSCRIPT No matching script.\r\n"
	}
	id := args[1].Text()
	m.runs[id]++
	if name == "SET" {
		return bulk(id)
	}
	m.nodes[node].hasScript = true
	return "*1\r\n" + bulk(id)
}

func (m *model) describe(what string) string {
	if what == "INFO" {
		return bulk(fmt.Sprintf("cluster_state:ok\ncluster_current_epoch:%d\n", m.epoch))
	}
	reply := fmt.Appendf(nil, "*%d\r\n", modelParts)
	for part, owner := range m.owner {
		const size = topology.NumSlots / modelParts
		reply = fmt.Appendf(reply, "*3\r\n:%d\r\n:%d\r\n*3\r\n+node\r\n:%d\r\n+id%d\r\n", part*size, part*size+size-1, owner+1, owner)
	}
	return string(reply)
}
