package commandtable

import (
	"errors"
	"fmt"
	"slices"
)

// A rule completes the usage of a command that the node's description does not
// settle. It parses the options as the command itself does. The number of arguments
// has been checked.
type rule func(words [][]byte, usage Usage) (Usage, error)

var rules = map[string]rule{
	"set":               setRule,
	"zadd":              zaddRule,
	"move":              func([][]byte, Usage) (Usage, error) { return Usage{}, errOtherDatabase },
	"copy":              withOptions(2, 3, copyOptions),
	"sort":              withOptions(1, 2, sortOptions),
	"sort_ro":           withOptions(1, 2, sortOptions),
	"georadius":         withOptions(1, 6, geoOptions),
	"georadiusbymember": withOptions(1, 5, geoOptions),
	"xread":             withOptions(0, 1, streamOptions),
	"xreadgroup":        withOptions(0, 1, streamOptions),
}

// setRule lets a caller without the right to read run SET, unless it asks for
// the old value.
func setRule(words [][]byte, usage Usage) (Usage, error) {
	usage.Keys = words[1:2:2]
	usage.Reads = slices.ContainsFunc(words[3:], func(word []byte) bool { return isOption(word, "get") })
	return usage, nil
}

// zaddRule does the same for ZADD, which returns the score with INCR. Its options come
// before the first score.
func zaddRule(words [][]byte, usage Usage) (Usage, error) {
	usage.Keys, usage.Reads = words[1:2:2], false
	for _, word := range words[2:] {
		if !slices.ContainsFunc(zaddOptions, func(name string) bool { return isOption(word, name) }) {
			break
		}
		usage.Reads = usage.Reads || isOption(word, "incr")
	}
	return usage, nil
}

var zaddOptions = []string{"nx", "xx", "gt", "lt", "ch", "incr"}

// An option is a keyword of a command, and what follows it.
type option struct {
	name string
	args int
	// isKey marks an option whose one argument is a key. Each occurrence counts.
	isKey bool
	// startsStreams marks STREAMS, which is followed by keys and then as many IDs.
	startsStreams bool
	refusal       error
}

var (
	errOtherDatabase = errors.New("reaches another database, which is not supported")
	errPattern       = errors.New("with BY or GET reads keys that it does not name")

	copyOptions = []option{{name: "replace"}, {name: "db", refusal: fmt.Errorf("with DB %w", errOtherDatabase)}}
	sortOptions = []option{
		{name: "asc"}, {name: "desc"}, {name: "alpha"}, {name: "limit", args: 2},
		{name: "store", args: 1, isKey: true},
		{name: "by", refusal: errPattern}, {name: "get", refusal: errPattern},
	}
	geoOptions = []option{
		{name: "withcoord"}, {name: "withdist"}, {name: "withhash"},
		{name: "asc"}, {name: "desc"}, {name: "any"}, {name: "count", args: 1},
		{name: "store", args: 1, isKey: true}, {name: "storedist", args: 1, isKey: true},
	}
	streamOptions = []option{
		{name: "group", args: 2}, {name: "count", args: 1}, {name: "claim", args: 1}, {name: "noack"},
		{name: "streams", startsStreams: true},
		{name: "block", refusal: errors.New("with BLOCK would stall a shared connection")},
	}
)

// withOptions returns the rule of a command whose first arguments are leadingKeys
// keys, and whose options begin at the position firstOption. An unknown option
// is refused, because it might name a key.
func withOptions(leadingKeys, firstOption int, options []option) rule {
	return func(words [][]byte, usage Usage) (Usage, error) {
		usage.Keys = slices.Clip(words[1 : 1+leadingKeys])
		for at := firstOption; at < len(words); at++ {
			i := slices.IndexFunc(options, func(o option) bool { return isOption(words[at], o.name) })
			if i < 0 {
				return usage, fmt.Errorf("has an unknown option in words[%d]", at)
			}
			o, rest := options[i], words[at+1:]
			switch {
			case o.refusal != nil:
				return usage, o.refusal
			case len(rest) < o.args:
				return usage, fmt.Errorf("lacks an argument of the option in words[%d]", at)
			case o.startsStreams && len(rest)%2 != 0:
				return usage, errors.New("needs one ID for each key after STREAMS")
			case o.startsStreams:
				usage.Keys = slices.Clip(rest[:len(rest)/2])
				return usage, nil
			case o.isKey:
				usage.Keys = append(usage.Keys, rest[0])
			}
			at += o.args
		}
		return usage, nil
	}
}
