package faults

import (
	"flag"
	"fmt"
	"os"
	"regexp"
	"runtime"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

var page = flag.String("page", "", "the Markdown file whose tables to replace")

const drivers = "../../test/conformance/drivers/"

var libraries = []library{
	{"Jedis", true, []string{"peers/java", "jedis"}},
	{"Lettuce", true, []string{"peers/java", "lettuce"}},
	{"redis-py", true, []string{"peers/.venv/bin/python", "peers/redis_py.py"}},
	{"ioredis", true, []string{"node", "peers/ioredis.mjs"}},
	{"slotgate, Java", false, []string{drivers + "java/run"}},
	{"slotgate, Python threads", false, []string{drivers + "python/run", "threads"}},
	{"slotgate, Python asyncio", false, []string{drivers + "python/run", "asyncio"}},
	{"slotgate, Node", false, []string{drivers + "node/run"}},
}

func TestCompare(t *testing.T) {
	if *page == "" {
		t.Skip("make -C bench/faults builds the drivers and runs this")
	}
	tables := map[string]string{}
	t.Run("lost reply", func(t *testing.T) { tables["lost-reply"], tables["settings"] = lostReply(t) })
	t.Run("failover", func(t *testing.T) { tables["failover"] = failover(t) })
	if t.Failed() {
		return
	}
	tables["machine"] = fmt.Sprintf("%s; %d cores, shared by the callers, the server and the nodes.\n",
		testcluster.CurrentEngine(t), runtime.NumCPU())

	text, err := os.ReadFile(*page)
	if err != nil {
		t.Fatal(err)
	}
	for name, table := range tables {
		section := regexp.MustCompile(`(?s)<!-- ` + name + ` -->.*?<!-- end -->`)
		if !section.Match(text) {
			t.Fatalf("%s has no section %s", *page, name)
		}
		text = section.ReplaceAllLiteral(text, []byte("<!-- "+name+" -->\n"+table+"<!-- end -->"))
	}
	if err := os.WriteFile(*page, text, 0o600); err != nil {
		t.Fatal(err)
	}
}

func header(names ...string) string {
	return row(names...) + strings.Repeat("|---", len(names)) + "|\n"
}

func row(cells ...string) string { return "| " + strings.Join(cells, " | ") + " |\n" }
