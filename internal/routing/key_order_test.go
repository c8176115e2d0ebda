package routing

import (
	"io"
	"math"
	"strings"
	"testing"
)

// TestKeyOrder lists the commands that are sent together in each round. Each
// command is its name and its keys. A transaction stands in brackets.
func TestKeyOrder(t *testing.T) {
	for name, tc := range map[string]struct{ commands, want string }{
		"different keys go together":        {"A a, B b", "A B"},
		"commands on one key are a part":    {"A a, B b, C a", "B [A C]"},
		"so are those that share any key":   {"A a, B b, C a b, D b", "[A B C D]"},
		"a refused part is sent one by one": {"REJECTED a, B a, C a", "[REJECTED B C]; REJECTED; B; C"},
		"large replies are sent in parts":   {"LARGE a, LARGE a, LARGE a, D a", "[LARGE LARGE]; [LARGE D]"},
		"a lost part stops all after it":    {"LOST a b, LARGE a, LARGE a, LARGE b c, E c, F z", "F [LOST LARGE LARGE]; !LARGE; !E"},
		"so does a lost command":            {"REJECTED a, LOST a, C a", "[REJECTED LOST C]; REJECTED; LOST; !C"},
		"unseen replies start small":        {strings.Repeat("N a, ", 9) + "N a", "[N N N N N N N N]; [N N]"},
	} {
		var commands []Command
		sizes := newReplySizes()
		for text := range strings.SplitSeq(tc.commands, ", ") {
			c := UserCommand(words(text), words(text)[1:], AtMostOnceWrite)
			c.Slot = 0
			commands = append(commands, c)
			if _, pattern := sizes.hashes(&c); !strings.HasPrefix(text, "N") {
				sizes.store(seenMark(pattern), math.MaxInt32)
			}
			if strings.HasPrefix(text, "LARGE") {
				sizes.record(&c, maxHopReplyBytes/2)
			}
		}
		var rounds []string
		for ready := startInOrder(pointers(newCall(commands...)), nil, sizes); len(ready) > 0; {
			var round []string
			var next []*Command
			for _, c := range ready {
				var shown string
				shown, next = pretendToSend(c, next, sizes)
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
func pretendToSend(c *Command, ready []*Command, sizes *replySizes) (shown string, _ []*Command) {
	queue, parts := c.extras().queue, []*Command{c}
	if c.isQueuePart() {
		parts = c.extra.parts
	}
	var names []string
	for _, part := range parts {
		names = append(names, string(part.Args[0]))
	}
	shown = strings.Join(names, " ")
	var err *Error
	switch {
	case c.state().blocked:
		shown, err = "!"+shown, c.retry.lastErr
	case strings.Contains(shown, "REJECTED") && c.isQueuePart():
		return "[" + shown + "]", append(ready, queue.split(c, hopReason{}))
	case strings.Contains(shown, "LOST"):
		err = &Error{Cause: Unreachable, MaybeRan: true, Err: io.EOF}
	case shown == "REJECTED":
		err = &Error{Cause: CommandFailed}
	}
	if c.isQueuePart() {
		shown = "[" + shown + "]"
	}
	for _, part := range parts {
		part.Err = err
		if queue != nil {
			ready = queue.commandDone(part, ready, sizes)
		}
	}
	return shown, ready
}
