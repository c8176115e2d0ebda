package routing

import (
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/slotgate/slotgate/internal/cluster"
	"github.com/slotgate/slotgate/internal/resp"
)

var (
	groupedGet = &CommandSpec{name: "GET", head: resp.NewHead("GET"), Group: MGet}
	groupedSet = &CommandSpec{name: "SET", head: resp.NewHead("SET"), Group: MSet}
)

// each returns a command of spec for each comma-separated list of arguments.
func each(spec *CommandSpec, kind Kind, list string) (commands []Command) {
	for args := range strings.SplitSeq(list, ", ") {
		commands = append(commands, spec.Command(kind, words(args)))
	}
	return commands
}

// encodedHop sorts and encodes commands as an executor would, for a node that has
// answered before.
func encodedHop(commands []Command) *hop {
	h := &hop{target: newTarget(new(cluster.Node), 0, cluster.ReadConn)}
	h.node.Stats.Answered.Store(sampleSize)
	var sorter slotSorter
	ready, shared := sorter.split(newCall(commands...).Commands, nil)
	for _, c := range sorter.appendSorted(shared, ready) {
		h.add(c, 0)
	}
	h.encode(func(*Group) bool { return true })
	return h
}

// wireOf returns the name and the number of arguments of each command that h sends.
func wireOf(h *hop) string {
	var wire []string
	for _, command := range h.Commands {
		if command.Head == nil {
			continue
		}
		encoded := command.Head.Append(nil, len(command.Args))
		for _, arg := range command.Args {
			encoded = resp.AppendArg(encoded, arg)
		}
		sent, _ := resp.NewReader(strings.NewReader(string(encoded))).Read(resp.Limits{})
		wire = append(wire, fmt.Sprint(sent.Elems[0].Text(), "/", len(sent.Elems)-1))
	}
	return strings.Join(wire, " ")
}

func TestEncode(t *testing.T) {
	lacksScript := each(Builtin("b", "return 1", false), AtMostOnceWrite, "a, b, c")
	for i := range lacksScript {
		lacksScript[i].mutableState().needsSource = true
	}
	large := strings.Repeat("x", 30<<10)
	pop := UserCommand(words("LPOP k"), words("k"), AtMostOnceWrite)

	for name, tc := range map[string]struct {
		commands []Command
		want     string
	}{
		"scattered keys":         {each(groupedGet, PrimaryRead, "a, b, c"), "GET/1 GET/1 GET/1"},
		"keys of one slot":       {each(groupedGet, PrimaryRead, "{t}a, b, {t}b, {t}c"), "GET/1 MULTI/0 EXISTS/3 MGET/3 EXEC/0"},
		"a repeated read":        {each(groupedGet, PrimaryRead, "a, b, a, a"), "GET/1 GET/1"},
		"writes of one slot":     {each(groupedSet, AtMostOnceWrite, "{t}a 1, {t}b 2"), "MSET/4"},
		"but not with a TTL":     {each(groupedSet, AtMostOnceWrite, "{t}a 1 PX 5, {t}b 2 PX 5"), "SET/4 SET/4"},
		"a script's source once": {lacksScript, "EVAL/3 EVALSHA/3 EVALSHA/3"},
		"a transaction":          {[]Command{Transaction([]Command{pop, pop})}, "MULTI/0 LPOP/1 LPOP/1 EXEC/0 HELLO/1"},
		"only as many bytes as leave room in the node's queue": {each(groupedSet, AtMostOnceWrite, "a "+large+", b "+large+", c "+large), "SET/2 SET/2"},
	} {
		if got := wireOf(encodedHop(tc.commands)); got != tc.want {
			t.Errorf("%s: got %s", name, got)
		}
	}
}

func TestATransactionHasRunOnlyIfExecWasSent(t *testing.T) {
	for sent, want := range []bool{false, false, false, true} { // MULTI, LPOP, EXEC
		h := encodedHop([]Command{Transaction([]Command{UserCommand(words("LPOP k"), words("k"), AtMostOnceWrite)})})
		h.Sent = sent
		if got := h.outcomeOf(&h.entries[0], errUncovered).sent; got != want {
			t.Errorf("with %d commands sent: got %t", sent, got)
		}
	}
}

func TestHopSet(t *testing.T) {
	a, b := newTarget(new(cluster.Node), 0, cluster.ReadConn), newTarget(new(cluster.Node), 1, cluster.ReadConn)
	large := a
	large.large = true
	for name, tc := range map[string]struct {
		second        target
		expectedBytes int32
		hops          int
	}{
		"the same target shares a hop":   {a, 0, 1},
		"also if an ASK named it":        {newTarget(a.node, -1, a.conn), 0, 1},
		"another node has its own":       {b, 0, 2},
		"so has another kind of command": {newTarget(a.node, 0, cluster.WriteConn), 0, 2},
		"and a large one":                {large, 0, 2},
		"large replies fill a hop":       {a, maxHopReplyBytes / 2, 2},
	} {
		var s hopSet
		for _, to := range []target{a, tc.second, a} {
			s.add(to, pointers(newCall(modelGet.Command(PrimaryRead, words("k"))))[0], tc.expectedBytes)
		}
		hops := slices.Collect(s.takeUnsent(time.Now()))
		for _, h := range hops[1:] {
			s.recycle(h)
		}
		s.abandon(hops[0])
		if len(hops) != tc.hops || len(slices.Collect(s.inflight())) != 0 || s.abandoned != 1 {
			t.Errorf("%s: got %d hops, of which %d are abandoned", name, len(hops), s.abandoned)
		}
	}
}

func TestDescribeHop(t *testing.T) {
	user := func(text string) Command { return UserCommand(words(text), words(text)[1:2], PrimaryRead) }
	for want, commands := range map[string][]Command{
		"GET 1 1":           each(groupedGet, PrimaryRead, "a"),
		"PIPELINE GET 2 2":  each(groupedGet, PrimaryRead, "a, b"),
		"MGET 3 1":          each(groupedGet, PrimaryRead, "{t}a, {t}b, {t}c"),
		"PIPELINE 4 2":      each(groupedGet, PrimaryRead, "{t}a, {t}b, {t}c, d"),
		"PIPELINE HLEN 2 2": {user("hlen a"), user("HLEN b")},
		"PIPELINE 2 2":      {user("HLEN a"), user("LLEN b")},
	} {
		h := encodedHop(commands)
		got, attributes := describeHop(h, h.entries)
		for _, a := range attributes {
			if a.Key == keysKey || a.Key == slotsKey {
				got += fmt.Sprint(" ", a.Value.AsInt64())
			}
		}
		if got != want {
			t.Errorf("got %q, want %q (name, keys, slots)", got, want)
		}
	}
}
