package commandtable

import (
	"errors"
	"slices"
	"strings"

	"github.com/slotgate/slotgate/internal/resp"
)

// A command is one entry of the reply to COMMAND.
type command struct {
	name        string // in lower case; "object|encoding" for a subcommand
	arity       int
	subcommands map[string]*command
	// legacy is set if the entry has no key specifications, as in the embedded store.
	legacy bool

	// refusal, if set, is why the command never runs.
	refusal error
	// usage has everything but the keys.
	usage Usage
	// rule, if set, finds the keys in place of specs.
	rule  rule
	specs []keySpec
}

// The positions within an entry. Nodes before Redis 7.0 send only the first six or seven.
const (
	nameField = iota
	arityField
	flagsField
	firstKeyField
	lastKeyField
	keyStepField
	categoriesField
	_ // tips
	keySpecsField
	subcommandsField
	numFields
)

func parseCommands(entries []resp.Value) map[string]*command {
	commands := make(map[string]*command, len(entries))
	for _, entry := range entries {
		if len(entry.Elems) > keyStepField {
			c := parseCommand(entry.Elems)
			commands[c.name[strings.IndexByte(c.name, '|')+1:]] = c
		}
	}
	return commands
}

func parseCommand(entry []resp.Value) *command {
	var fields [numFields]resp.Value
	copy(fields[:], entry)
	c := &command{
		name:        strings.ToLower(fields[nameField].Text()),
		arity:       int(fields[arityField].Int),
		subcommands: parseCommands(fields[subcommandsField].Elems),
	}
	c.rule = rules[c.name]
	for _, spec := range fields[keySpecsField].Elems {
		c.specs = append(c.specs, parseKeySpec(spec))
	}
	c.legacy = len(entry) <= keySpecsField
	if first := int(fields[firstKeyField].Int); c.legacy && first > 0 {
		c.specs = []keySpec{legacyKeySpec(first, int(fields[lastKeyField].Int), int(fields[keyStepField].Int))}
	}

	// Categories begin with "@", so they can share a set with the flags.
	flags := append(flagsOf(fields[flagsField]), flagsOf(fields[categoriesField])...)
	c.refusal = c.findRefusal(flags)
	c.usage = Usage{Writes: flags.has("write"), Grows: flags.has("write") && flags.has("denyoom"), HasCursor: strings.HasSuffix(c.name, "scan")}
	c.usage.Reads = !c.usage.Writes || c.anyKeyHas("access") || !slices.Contains(acknowledgedOnly, c.name)
	if flags.has("module") && !slices.Contains(oneKeyModuleCommands, c.name) {
		c.usage.UnknownModuleCommand = c.displayName()
	}
	// A module that gives no key flags gets RW by default, which then says nothing.
	c.usage.Replicates = !c.usage.Writes && !flags.has("module") && c.anyKeyHas("RW")
	return c
}

const needsRealRedis = ", which describes its commands as Redis 5 did: use a real Redis 7.0 or later, or Valkey"

// findRefusal returns why the command may not run with any arguments, or nil.
func (c *command) findRefusal(flags flagSet) error {
	switch {
	case c.name == "keys" || c.name == "scan" || c.name == "clusterscan":
		return errors.New("would list the keys of one node only: use Scan")
	case c.name == "multi" || c.name == "exec":
		return errors.New("changes the state of a shared connection: set atomic to run a transaction")
	case c.name == "fcall" || c.name == "fcall_ro" || strings.HasPrefix(c.name, "function"):
		return errors.New("is for Redis Functions, which are not supported: rewrite the function as a script for Eval")
	case flags.has("@scripting", "no_mandatory_keys"):
		return errors.New("is for scripts: use Eval")
	case flags.has("pubsub", "@pubsub"):
		return errors.New("is for pub/sub, which is not supported")
	case flags.has("admin", "@admin", "asking"):
		return errors.New("is an administrative command")
	case flags.has("@transaction"):
		return errors.New("changes the state of a shared connection")
	case c.rule != nil:
		return nil
	case len(c.subcommands) > 0:
		return errors.New("needs a subcommand")
	case c.legacy && flags.has("noscript", "movablekeys"): // The former is all that marks BLPOP there.
		return errors.New("is not supported by this store" + needsRealRedis)
	case len(c.specs) == 0:
		return errNoKeys
	case flags.has("blocking", "@blocking"):
		return errors.New("blocks, which would stall a shared connection")
	case flags.has("@dangerous"):
		return errors.New("is an administrative command: the node lists it as dangerous")
	case !flags.has("readonly", "write"):
		return errors.New("is not supported: the node does not say whether it reads or writes")
	case !c.specsAreComplete(flags.has("movablekeys")):
		return errors.New("is not supported: the node does not say exactly which of its arguments are keys")
	}
	return nil
}

// specsAreComplete reports whether the key specifications find every key. If
// the keys move although all specifications are fixed ranges, then code on the
// node finds them, as in some modules.
func (c *command) specsAreComplete(keysMove bool) bool {
	return !slices.ContainsFunc(c.specs, func(s keySpec) bool { return !s.usable }) &&
		(!keysMove || slices.ContainsFunc(c.specs, func(s keySpec) bool { return s.keyword != "" || s.counted }))
}

func (c *command) anyKeyHas(flag string) bool {
	return slices.ContainsFunc(c.specs, func(s keySpec) bool { return s.flags.has(flag) })
}

func (c *command) displayName() string {
	return strings.ToUpper(strings.ReplaceAll(c.name, "|", " "))
}

type flagSet []string

func flagsOf(list resp.Value) flagSet {
	flags := make(flagSet, len(list.Elems))
	for i, flag := range list.Elems {
		flags[i] = flag.Text()
	}
	return flags
}

// has reports whether any of the names is in the set.
func (f flagSet) has(names ...string) bool {
	return slices.ContainsFunc(names, func(name string) bool { return slices.Contains(f, name) })
}
