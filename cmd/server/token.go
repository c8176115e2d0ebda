package main

import (
	"fmt"
	"os"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/service/access"
)

type tokenCmd struct {
	Name     string   `arg:"" default:"my-app" help:"The caller's name."`
	Prefixes []string `name:"prefix" sep:"none" placeholder:"PREFIX" help:"A key prefix that the caller may use; repeat for more. Defaults to the name and a colon."`
	Rights   []string `default:"read,write" help:"Separated by commas: read, write, commands, scan, named-scripts and arbitrary-scripts."`

	warnings []warning
}

func (c *tokenCmd) keepWarnings(warnings []warning) { c.warnings = warnings }

// Validate checks that the server will accept the entry.
func (c *tokenCmd) Validate() error {
	for _, prefix := range c.Prefixes {
		if err := access.CheckPrefix(prefix); err != nil {
			return fmt.Errorf("--prefix %q: %w", prefix, err)
		}
	}
	for _, right := range c.Rights {
		if _, err := access.ParseRight(strings.TrimSpace(right)); err != nil {
			return fmt.Errorf("--rights %q: %w", right, err)
		}
	}
	return access.CheckName(c.Name)
}

const callerEntry = `# The token is shown only once. Add this under "callers:" in the callers file.
  - name: %q
    token-hashes:
      - %s
    prefixes: [%s]
    rights: [%s]
`

// Run prints the token alone on standard output, so that it can be piped into
// a secret store, and the entry on standard error.
func (c *tokenCmd) Run() error {
	if len(c.Prefixes) == 0 {
		c.Prefixes = []string{c.Name + ":"}
	}
	quoted := make([]string, len(c.Prefixes))
	for i, prefix := range c.Prefixes {
		quoted[i] = strconv.Quote(prefix)
	}
	token, hash := access.NewToken()
	if _, err := fmt.Println(token); err != nil {
		return err
	}
	for _, w := range c.warnings { // As comments, since the entry is often redirected into the file.
		fmt.Fprintf(os.Stderr, "# Warning: %s\n", strings.Join(strings.Fields(w.text), " "))
	}
	_, err := fmt.Fprintf(os.Stderr, callerEntry, c.Name, hash, strings.Join(quoted, ", "), strings.Join(c.Rights, ", "))
	return err
}
