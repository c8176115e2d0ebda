// Package commandtable tells which arguments of a Redis command are keys, whether
// the command reads or writes, and whether Execute may run it. It learns this
// from a node's reply to COMMAND, and does no I/O.
//
// A key that is overlooked here escapes the caller's prefixes. So a command is
// refused whenever its keys cannot be told exactly.
package commandtable

import (
	"cmp"
	"errors"
	"fmt"
	"strings"

	"github.com/slotgate/slotgate/internal/resp"
)

// A Table holds the commands of a node by lower-case name. It never changes.
type Table struct {
	commands map[string]*command
	legacy   bool // see command.legacy
}

// Usage is what one command, with its arguments, does to which keys.
type Usage struct {
	// Keys has at least one element. It may share memory with the command.
	Keys [][]byte
	// Reads is set if the command reveals or copies stored data. A command
	// that only reads always has it.
	Reads  bool
	Writes bool
	// Grows marks a write that may add to the node's memory, unlike one that only removes or expires.
	Grows bool
	// Replicates marks a read that the node handles like a write, because it
	// may update what is stored, as PFCOUNT does. A write pause holds it.
	Replicates bool
	// HasCursor marks HSCAN and its like, whose cursor is valid on one node only.
	HasCursor bool
	// UnknownModuleCommand is the name of a module's command that may touch more keys
	// than it declares, and otherwise empty.
	UnknownModuleCommand string
}

// Parse reads a node's reply to COMMAND.
func Parse(reply resp.Value) (*Table, error) {
	commands := parseCommands(reply.Elems)
	if reply.Kind != resp.List || len(commands) == 0 {
		return nil, errors.New("the reply to COMMAND is not a list of commands")
	}
	return &Table{commands, len(reply.Elems[0].Elems) <= keySpecsField}, nil
}

// Check returns the usage of a command, given as its name and arguments, or why it may not run.
func (t *Table) Check(words [][]byte) (Usage, error) {
	if len(words) == 0 {
		return Usage{}, errors.New("has no words")
	}
	c, err := t.find(words)
	if err != nil {
		return Usage{}, err
	}
	usage, err := c.check(words)
	if err != nil {
		return Usage{}, fmt.Errorf("%s %w", c.displayName(), err)
	}
	return usage, nil
}

func (t *Table) find(words [][]byte) (*command, error) {
	c := lookUp(t.commands, words[0])
	switch {
	case c == nil && strings.Contains(strings.TrimSpace(string(words[0])), " "):
		return nil, errors.New("the first word has a space in it: pass the command's name and each argument as a word of its own")
	case c == nil && t.legacy:
		return nil, fmt.Errorf("the command %.40q is unknown to this store%s", words[0], needsRealRedis)
	case c == nil:
		return nil, fmt.Errorf("the cluster has no command %.40q", words[0])
	case len(c.subcommands) == 0 || len(words) == 1:
		return c, nil
	}
	if sub := lookUp(c.subcommands, words[1]); sub != nil {
		return sub, nil
	}
	return nil, fmt.Errorf("%s has no subcommand %.40q", c.displayName(), words[1])
}

// lookUp finds a name in any letter case, without allocating.
func lookUp(commands map[string]*command, name []byte) *command {
	lower := make([]byte, 0, 64)
	if len(name) > cap(lower) {
		return nil
	}
	for _, b := range name {
		lower = append(lower, toLower(b))
	}
	return commands[string(lower)]
}

var errNoKeys = errors.New("names no key, so it belongs to no slot")

func (c *command) check(words [][]byte) (Usage, error) {
	err := cmp.Or(c.refusal, c.checkArity(len(words)))
	if err != nil {
		return Usage{}, err
	}
	usage := c.usage
	if c.rule != nil {
		usage, err = c.rule(words, usage)
	} else {
		usage.Keys, err = findKeys(c.specs, words)
	}
	if err == nil && len(usage.Keys) == 0 {
		err = errNoKeys
	}
	return usage, err
}

// checkArity applies the node's rule: an arity counts the name too, and a
// negative one is a minimum.
func (c *command) checkArity(words int) error {
	switch {
	case c.arity > 0 && words != c.arity:
		return fmt.Errorf("has the wrong number of arguments: it takes %d, counting its name, and got %d", c.arity, words)
	case c.arity < 0 && words < -c.arity:
		return fmt.Errorf("has the wrong number of arguments: it takes at least %d, counting its name, and got %d", -c.arity, words)
	}
	return nil
}
