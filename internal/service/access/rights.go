package access

import (
	"errors"
	"slices"
	"strings"
)

// Rights is a set of things that a caller may do.
type Rights uint8

// No right implies another.
const (
	Read Rights = 1 << iota
	Write
	NamedScripts
	// ArbitraryScripts reaches past a caller's prefixes: a script can touch
	// keys that it did not declare.
	ArbitraryScripts
	// Commands allows Execute. Each command also needs Read, Write or both.
	Commands
	// Scan allows Scan together with Read, and DeletePrefix together with Write.
	Scan
)

// rightNames is in the order of the bits.
var rightNames = []string{"read", "write", "named-scripts", "arbitrary-scripts", "commands", "scan"}

// ParseRight returns the right that the callers file spells as name.
func ParseRight(name string) (Rights, error) {
	bit := slices.Index(rightNames, name)
	if bit < 0 {
		return 0, errors.New("unknown right; the rights are " + strings.Join(rightNames, ", "))
	}
	return 1 << bit, nil
}

// String lists the rights as the callers file spells them.
func (r Rights) String() string {
	var names []string
	for bit, name := range rightNames {
		if r&(1<<bit) != 0 {
			names = append(names, name)
		}
	}
	return strings.Join(names, ", ")
}
