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
func encodedHop(expectedBytes int32, commands []Command) *hop {
	h := &hop{target: target{node: new(cluster.Node)}}
	h.node.Stats.Answered.Store(sampleSize)
	var sorter slotSorter
	ready, shared := sorter.split(newCall(commands...).Commands, nil)
	for _, c := range sorter.appendSorted(shared, ready) {
		h.add(c, expectedBytes)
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
	pop := UserCommand(words("LPOP k"), words("k"), AtMostOnceWrite)

	for name, tc := range map[string]struct {
		commands      []Command
		expectedBytes int32
		want          string
		isolated      bool
	}{
		"scattered keys":             {each(groupedGet, PrimaryRead, "a, b, c"), 0, "GET/1 GET/1 GET/1", false},
		"keys of one slot":           {each(groupedGet, PrimaryRead, "{t}a, b, {t}b, {t}c"), 0, "GET/1 EXISTS/3 MGET/3", false},
		"a repeated read":            {each(groupedGet, PrimaryRead, "a, b, a, a"), 0, "GET/1 GET/1", false},
		"writes of one slot":         {each(groupedSet, AtMostOnceWrite, "{t}a 1, {t}b 2"), 0, "MSET/4", false},
		"but not with a TTL":         {each(groupedSet, AtMostOnceWrite, "{t}a 1 PX 5, {t}b 2 PX 5"), 0, "SET/4 SET/4", false},
		"a script's source once":     {lacksScript, 0, "EVAL/3 EVALSHA/3 EVALSHA/3", false},
		"a transaction":              {[]Command{Transaction([]Command{pop, pop})}, 0, "MULTI/0 LPOP/1 LPOP/1 EXEC/0 HELLO/1", false},
		"as many large reads as fit": {each(groupedGet, PrimaryRead, "a, b, c"), maxHopReplyBytes / 2, "GET/1 GET/1", true},
		"and at least one":           {each(groupedGet, PrimaryRead, "a, b"), maxHopReplyBytes * 2, "GET/1", true},
	} {
		if h := encodedHop(tc.expectedBytes, tc.commands); wireOf(h) != tc.want || h.Isolated != tc.isolated {
			t.Errorf("%s: got %s, isolated: %t", name, wireOf(h), h.Isolated)
		}
	}
}

func TestATransactionHasRunOnlyIfExecWasSent(t *testing.T) {
	for sent, want := range []bool{false, false, false, true} { // MULTI, LPOP, EXEC
		h := encodedHop(0, []Command{Transaction([]Command{UserCommand(words("LPOP k"), words("k"), AtMostOnceWrite)})})
		h.Sent = sent
		if got := h.outcomeOf(&h.entries[0], errUncovered).sent; got != want {
			t.Errorf("with %d commands sent: got %t", sent, got)
		}
	}
}

func TestHopSet(t *testing.T) {
	a, b := new(cluster.Node), new(cluster.Node)
	for name, tc := range map[string]struct {
		second target
		hops   int
	}{
		"the same target shares a hop":   {target{node: a}, 1},
		"also if an ASK named it":        {target{node: a, shard: -1}, 1},
		"another node has its own":       {target{node: b, shard: 1}, 2},
		"so has another kind of command": {target{node: a, conn: cluster.WriteConn}, 2},
		"and an isolated one":            {target{node: a, isolated: true}, 2},
	} {
		var s hopSet
		for _, to := range []target{{node: a}, tc.second, {node: a}} {
			s.hopTo(to, reasonFirst)
		}
		hops := slices.Collect(s.takeUnsent(time.Now()))
		for _, h := range hops[1:] {
			s.recycle(h)
		}
		if s.abandon(hops[0]); len(hops) != tc.hops || len(slices.Collect(s.inflight())) != 0 || s.reset() {
			t.Errorf("%s: got %d hops, or a set that is reused although a batch was abandoned", name, len(hops))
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
		got, attributes := describeHop(encodedHop(0, commands))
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
