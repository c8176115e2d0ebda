package commandtable

import (
	"bytes"
	"fmt"
	"maps"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// refusedWithKeys are the commands with keys that Execute never runs. Every
// other one that the node lists must be accepted with some arguments.
var refusedWithKeys = strings.Fields(`
	blmove blmpop blpop brpop brpoplpush bzmpop bzpopmax bzpopmin
	eval eval_ro evalsha evalsha_ro fcall fcall_ro spublish ssubscribe sunsubscribe
	clusterscan migrate move pfdebug restore restore-asking watch`)

// examples are commands whose arguments chance would rarely get right.
var examples = []string{
	"xread streams a b 0 0", "xread count 1 streams count 0", "xreadgroup group g c noack streams a b > >",
	"georadius g 0 0 1 km count 1 any storedist d", "georadiusbymember g store 1 km asc store d",
	"sort a limit 0 1 alpha store d", "sort_ro a desc", "copy a b replace",
}

// The node's COMMAND GETKEYS is the reference. Each command that the node lists
// gets seeded random arguments, drawn from its own keywords, numbers and names.
func TestKeysAreThoseOfCommandGetKeys(t *testing.T) {
	t.Parallel()
	node := testcluster.Standalone(t, testcluster.Options{})
	table, random := tableOf(t, node), rand.New(rand.NewPCG(1, 2))
	compared := map[string]int{}
	compare := func(c *command, words []string) {
		usage, err := table.Check(bytes.Fields([]byte(strings.Join(words, " "))))
		if err != nil {
			return
		}
		reply, err := node.Try(append([]string{"COMMAND", "GETKEYS"}, words...)...)
		if err != nil { // The node rejects these arguments, so the command touches nothing.
			return
		}
		compared[c.name]++
		var ours, theirs []string
		for _, key := range usage.Keys {
			ours = append(ours, string(key))
		}
		for _, key := range reply.Elems {
			theirs = append(theirs, key.Text())
		}
		if !sameKeys(c, words, ours, theirs) {
			t.Errorf("%q: we find the keys %q, and the node %q", words, ours, theirs)
		}
	}

	for _, line := range examples {
		words := strings.Fields(line)
		compare(table.commands[words[0]], words)
	}
	for _, c := range allCommands(table.commands) {
		if len(c.specs) == 0 || slices.Contains(refusedWithKeys, c.name) {
			if _, err := table.Check(bytes.Fields([]byte(strings.Join(randomWords(random, c, nil), " ")))); err == nil {
				t.Errorf("%s is accepted", c.name)
			}
			continue
		}
		keywords, wanted := keywordsIn(node.Do("COMMAND", "DOCS", c.name)), 5
		if c.rule != nil || len(c.specs) > 1 || c.specs[0].counted {
			wanted = 40
		}
		for try := 0; try < 2000 && compared[c.name] < wanted; try++ {
			compare(c, randomWords(random, c, keywords))
		}
		if compared[c.name] == 0 {
			t.Errorf("%s was never accepted: %v", c.name, c.refusal)
		}
	}
	if len(compared) < 150 {
		t.Errorf("only %d commands were compared", len(compared))
	}
}

// sameKeys allows for the node's mistakes. It searches for STORE and STREAMS
// without parsing the command, so it can be wrong where they occur twice. Of
// several destinations, we must find at least those that it does.
func sameKeys(c *command, words, ours, theirs []string) bool {
	isKeyword := func(word string) bool { return strings.HasPrefix(word, "store") || word == "streams" }
	keywords := slices.DeleteFunc(slices.Clone(words), func(word string) bool { return !isKeyword(word) })
	switch {
	case c.rule == nil || len(keywords) < 2:
		return slices.Equal(ours, theirs)
	case strings.HasPrefix(c.name, "xread") || slices.ContainsFunc(ours, isKeyword):
		return true // TestCommandsOfARealNode has such cases.
	}
	return !slices.ContainsFunc(theirs, func(key string) bool { return !slices.Contains(ours, key) })
}

func allCommands(commands map[string]*command) (all []*command) {
	for _, name := range slices.Sorted(maps.Keys(commands)) {
		all = append(append(all, commands[name]), allCommands(commands[name].subcommands)...)
	}
	return all
}

func randomWords(random *rand.Rand, c *command, keywords []string) []string {
	words, length := strings.Split(c.name, "|"), c.arity
	if length < 0 {
		length = -length + random.IntN(6)
	}
	for len(words) < length {
		switch choice := random.IntN(3); {
		case choice == 0 && len(keywords) > 0:
			words = append(words, keywords[random.IntN(len(keywords))])
		case choice == 1:
			words = append(words, fmt.Sprint(random.IntN(4)))
		default:
			words = append(words, fmt.Sprint("word", len(words)))
		}
	}
	return words
}

// keywordsIn returns the tokens in a reply to COMMAND DOCS.
func keywordsIn(docs resp.Value) (keywords []string) {
	if token := docs.Field("token").Text(); token != "" && !strings.ContainsAny(token, ` "`) {
		keywords = append(keywords, strings.ToLower(token))
	}
	for _, elem := range docs.Elems {
		keywords = append(keywords, keywordsIn(elem)...)
	}
	return keywords
}
