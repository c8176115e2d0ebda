package access

import (
	"fmt"
	"slices"
)

// A Caller is one entry of the callers file. A reload does not change it.
type Caller struct {
	Name string

	rights         Rights
	prefixes       []string
	moduleCommands []string // in upper case
	limits         limits
	buckets        *buckets
}

// Require fails with ErrForbidden unless the caller has all of the rights.
func (c *Caller) Require(rights Rights) error {
	if missing := rights &^ c.rights; missing != 0 {
		return fmt.Errorf("%w: caller %q lacks the right: %s", ErrForbidden, c.Name, missing)
	}
	return nil
}

// ReadsTheSameAs reports whether two versions of a caller may read the same keys.
func (c *Caller) ReadsTheSameAs(other *Caller) bool {
	return c.rights&Read == other.rights&Read && slices.Equal(c.prefixes, other.prefixes)
}

// RequireModuleCommand fails with ErrForbidden unless the caller may run a module's command
// whose keys are not known, and so cannot be checked against its prefixes.
func (c *Caller) RequireModuleCommand(name string) error {
	if c.Owns(nil) || slices.Contains(c.moduleCommands, name) {
		return nil
	}
	return fmt.Errorf("%w: the module's command %s may use keys that it does not declare, and caller %q does not have it in module-commands",
		ErrForbidden, name, c.Name)
}

// Owns reports whether key begins with one of the caller's prefixes.
func (c *Caller) Owns(key []byte) bool {
	for _, prefix := range c.prefixes {
		if len(key) >= len(prefix) && string(key[:len(prefix)]) == prefix {
			return true
		}
	}
	return false
}

// Prefixes returns those of the callers file.
func (c *Caller) Prefixes() []string { return slices.Clone(c.prefixes) }

// MayWrite reports whether the caller has a right with which it can store a value.
func (c *Caller) MayWrite() bool { return c.rights&(Write|NamedScripts|ArbitraryScripts) != 0 }
