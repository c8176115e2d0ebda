package commandtable

import (
	"bytes"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func tableOf(t *testing.T, node *testcluster.Node) *Table {
	t.Helper()
	table, err := Parse(node.Do("COMMAND", "INFO"))
	if err != nil {
		t.Fatal(err)
	}
	return table
}

// summary returns a command's keys and traits, or "refused: " and why.
func summary(table *Table, line string) string {
	usage, err := table.Check(bytes.Fields([]byte(line)))
	if err != nil {
		return "refused: " + err.Error()
	}
	text := append(bytes.Join(usage.Keys, []byte(" ")), ';')
	for i, set := range []bool{usage.Reads, usage.Writes, usage.Replicates, usage.HasCursor} {
		if set {
			text = append(text, []string{" reads", " writes", " replicates", " cursor"}[i]...)
		}
	}
	return strings.TrimSpace(string(text) + " " + usage.UnknownModuleCommand)
}

func checkSummaries(t *testing.T, table *Table, allowed, refused map[string]string) {
	t.Helper()
	for line, want := range allowed {
		if got := summary(table, line); got != want {
			t.Errorf("%q: got %q, want %q", line, got, want)
		}
	}
	for line, want := range refused {
		if got := summary(table, line); !strings.HasPrefix(got, "refused: ") || !strings.Contains(got, want) {
			t.Errorf("%q: got %q, want a refusal with %q", line, got, want)
		}
	}
}

func TestCommandsOfARealNode(t *testing.T) {
	t.Parallel()
	checkSummaries(t, tableOf(t, testcluster.Standalone(t, testcluster.Options{})), map[string]string{
		"hGeT h f":           "h; reads",
		"HLEN h":             "h; reads",
		"HSET h f v":         "h; writes",
		"LPOP l":             "l; reads writes",
		"SET k get":          "k; writes",
		"SET k v NX GET":     "k; reads writes",
		"SET k v GET\x00x":   "k; reads writes",
		"ZADD z 1 incr":      "z; writes",
		"ZADD z gt Incr 0 m": "z; reads writes",
		"XCLAIM s g c 0 1":   "s; reads writes",
		"PFCOUNT a b":        "a b; reads replicates",
		"HSCAN h 0":          "h; reads cursor",
		"object Encoding k":  "k; reads",

		"MSET a 1 b 2":                    "a b; writes",
		"COPY a b REPLACE":                "a b; reads writes",
		"BITOP AND d a b":                 "d a b; reads writes",
		"ZUNIONSTORE d 2 a b WEIGHTS 1 2": "d a b; reads writes",

		"SORT a LIMIT 0 store":                             "a; reads writes",
		"SORT a STORE b STORE c":                           "a b c; reads writes",
		"SORT a STORE store STORE by":                      "a store by; reads writes",
		"SORT a STORE\x00x b":                              "a b; reads writes",
		"GEORADIUS g 0 0 1 km STORE a STOREDIST b store c": "g a b c; reads writes",
		"GEORADIUSBYMEMBER g store 1 km STORE a STORE b":   "g a b; reads writes",
		"XREAD COUNT 1 STREAMS block b 0 0":                "block b; reads",
		"XREADGROUP GROUP block streams STREAMS s >":       "s; reads writes",
	}, map[string]string{
		"":                          "no words",
		"NOSUCH k":                  "no command",
		"GET\x00 k":                 "no command",
		"OBJECT NOSUCH k":           "no subcommand",
		"OBJECT":                    "needs a subcommand",
		"HGET h":                    "wrong number of arguments",
		"HSET h":                    "wrong number of arguments",
		"ZUNION 3 a b":              "number of keys",
		"ZUNION -1 a":               "number of keys",
		"ZUNION 0 a":                "names no key",
		"PING":                      "names no key",
		"FLUSHALL":                  "names no key",
		"SELECT 1":                  "names no key",
		"KEYS *":                    "use Scan",
		"MULTI":                     "atomic",
		"WATCH k":                   "connection",
		"EVAL_RO s 1 k":             "use Eval",
		"FCALL f 1 k":               "Functions, which are not supported",
		"SPUBLISH c m":              "pub/sub",
		"CONFIG GET x":              "administrative",
		"PFDEBUG GETREG k":          "administrative",
		"RESTORE k 0 x":             "administrative",
		"MIGRATE h 1 k 0 1":         "administrative",
		"BLPOP l 0":                 "blocks",
		"MOVE k 1":                  "another database",
		"COPY a b DB 1":             "another database",
		"SORT a BY w_*":             "does not name",
		"SORT_RO a get\x00 o_*":     "does not name",
		"SORT a STORE":              "lacks an argument",
		"SORT a \u017ftore b":       "unknown option",
		"XREAD COUNT 1 NOACK":       "names no key",
		"XREAD STREAMS a b 0":       "one ID for each key",
		"XREAD block 0 STREAMS s $": "BLOCK",
		"XREADGROUP GROUP g c BLOCK\x00 0 STREAMS s >": "BLOCK",
	})
}

// value builds a reply from strings, numbers and nested lists.
func value(elems ...any) resp.Value {
	list := resp.Value{Kind: resp.List}
	for _, elem := range elems {
		switch elem := elem.(type) {
		case string:
			list.Elems = append(list.Elems, resp.Value{Kind: resp.String, Bytes: []byte(elem)})
		case int:
			list.Elems = append(list.Elems, resp.Value{Kind: resp.Integer, Int: int64(elem)})
		case resp.Value:
			list.Elems = append(list.Elems, elem)
		}
	}
	return list
}

func TestCommandsOfModules(t *testing.T) {
	t.Parallel()
	spec := func(begin resp.Value, flags ...any) resp.Value {
		return value("flags", value(flags...), "begin_search", begin,
			"find_keys", value("type", "range", "spec", value("lastkey", 0, "keystep", 1, "limit", 0)))
	}
	first := value("type", "index", "spec", value("index", 1))
	afterInto := value("type", "keyword", "spec", value("keyword", "INTO", "startfrom", 2))
	entry := func(name string, flags resp.Value, specs ...any) resp.Value {
		return value(name, -2, flags, 1, 1, 1, value(), value(), value(specs...), value())
	}
	table, err := Parse(value(
		entry("M.GET", value("readonly", "module"), spec(first, "RW", "access")),
		entry("m.copy", value("write", "module", "movablekeys"), spec(first, "RO", "access"), spec(afterInto, "OW")),
		entry("JSON.SET", value("write", "module"), spec(first, "RW")),
		entry("JSON.ARRPOP", value("write", "module"), spec(first, "RW")),
		entry("CMS.MERGE", value("write", "module"), spec(first, "RW")),
		entry("m.own", value("write", "module", "movablekeys"), spec(first, "RW")),
		entry("m.part", value("write", "module"), spec(first, "RW", "incomplete")),
		entry("m.unknown", value("write", "module"), spec(first, "RW"), spec(value("type", "unknown"), "OW")),
		entry("m.silent", value("module"), spec(first, "RW")),
	))
	if err != nil {
		t.Fatal(err)
	}
	checkSummaries(t, table, map[string]string{
		"m.get k":         "k; reads M.GET",
		"m.copy a":        "a; reads writes M.COPY",
		"m.copy a into b": "a b; reads writes M.COPY",
		"json.set k $ 1":  "k; writes",
		"json.arrpop k":   "k; reads writes",
		"cms.merge a 1 b": "a; reads writes CMS.MERGE",
	}, map[string]string{
		"m.copy a into b into c": "INTO twice",
		"m.own k":                "which of its arguments are keys",
		"m.part k":               "which of its arguments are keys",
		"m.unknown k":            "which of its arguments are keys",
		"m.silent k":             "whether it reads or writes",
	})
}
