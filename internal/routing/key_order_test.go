package routing

import (
	"bytes"
	"io"
	"strings"
	"testing"
)

// TestKeyOrder lists the commands that are sent together in each round. Each
// command is its name and its keys. A run stands in brackets.
func TestKeyOrder(t *testing.T) {
	for name, tc := range map[string]struct{ commands, want string }{
		"different keys go together":        {"A a, B b", "A B"},
		"commands on one key are a run":     {"A a, B b, C a", "[A C] B"},
		"two keys wait for both":            {"A a, B b, C a b, D b", "A B; C; D"},
		"a rejected command stops no other": {"REJECTED a b, B a", "REJECTED; B"},
		"a lost one stops all after it":     {"LOST a b, B a, C a, D b c, E c, F z", "LOST F; !B !D; !C !E"},
		"a refused run is sent one by one":  {"REJECTED a, B a, C a", "[REJECTED B C]; REJECTED; B; C"},
	} {
		var commands []Command
		for text := range strings.SplitSeq(tc.commands, ", ") {
			commands = append(commands, UserCommand(words(text), words(text)[1:], AtMostOnceWrite))
		}
		var rounds []string
		for ready := startInOrder(pointers(newCall(commands...)), nil); len(ready) > 0; {
			var round []string
			var next []*Command
			for _, c := range ready {
				var shown string
				shown, next = pretendToSend(c, next)
				round = append(round, shown)
			}
			rounds, ready = append(rounds, strings.Join(round, " ")), next
		}
		if got := strings.Join(rounds, "; "); got != tc.want {
			t.Errorf("%s: got %s, want %s", name, got, tc.want)
		}
	}
}

// pretendToSend completes c as its name says, and appends what that makes ready.
func pretendToSend(c *Command, ready []*Command) (shown string, _ []*Command) {
	step := c.extras().step
	if c.extras().isStepTx {
		var names [][]byte
		for _, part := range c.extra.parts {
			names = append(names, part[0])
		}
		if shown = "[" + string(bytes.Join(names, []byte(" "))) + "]"; strings.Contains(shown, "REJECTED") {
			return shown, append(ready, step.oneByOne())
		}
		for _, part := range step.commands {
			ready = step.commandDone(part, ready)
		}
		return shown, ready
	}
	switch shown = string(c.Args[0]); {
	case c.state().blocked:
		shown, c.Err = "!"+shown, c.retry.lastErr
	case shown == "LOST":
		c.Err = &Error{Cause: Unreachable, MaybeRan: true, Err: io.EOF}
	case shown == "REJECTED":
		c.Err = &Error{Cause: CommandFailed}
	}
	if step != nil {
		ready = step.commandDone(c, ready)
	}
	return shown, ready
}
