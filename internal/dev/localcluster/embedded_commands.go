package localcluster

import (
	"bufio"
	"bytes"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/alicebob/miniredis/v2"
	"github.com/alicebob/miniredis/v2/server"

	"github.com/slotgate/slotgate/internal/resp"
)

// correctCommands replaces the answers of miniredis that would break Execute or
// Scan. Its COMMAND lists commands that it lacks, and it panics on some patterns.
func correctCommands(store *miniredis.Miniredis) error {
	commands, err := implementedCommands(store.Server())
	if err != nil {
		return err
	}
	store.Server().SetPreHook(func(peer *server.Peer, name string, args ...string) (answered bool) {
		match := slices.IndexFunc(args[min(1, len(args)):], func(arg string) bool { return strings.EqualFold(arg, "MATCH") })
		switch {
		case name == "COMMAND":
			writeValue(peer, commands)
		case !strings.HasSuffix(name, "SCAN") || match < 0 || !slices.ContainsFunc(args[match+1:], isUnsafePattern):
			return false
		case name == "SCAN" && len(args) > 2 && prefixPattern.MatchString(args[2]):
			scanPrefix(store, peer, args[2])
		default:
			peer.WriteError("ERR the embedded store cannot match this pattern: it needs a real Redis")
		}
		return true
	})
	return nil
}

func implementedCommands(s *server.Server) (resp.Value, error) {
	var reply bytes.Buffer
	peer := server.NewPeer(bufio.NewWriter(&reply))
	s.Dispatch(peer, []string{"COMMAND"})
	peer.Flush()
	commands, err := resp.NewReader(&reply).Read(resp.Limits{})
	commands.Elems = slices.DeleteFunc(commands.Elems, func(command resp.Value) bool {
		return !s.IsRegisteredCommand(command.Elems[0].Text())
	})
	return commands, err
}

func writeValue(peer *server.Peer, v resp.Value) {
	switch v.Kind {
	case resp.Integer:
		peer.WriteInt(int(v.Int))
	case resp.List:
		peer.WriteLen(len(v.Elems))
		for _, elem := range v.Elems {
			writeValue(peer, elem)
		}
	default:
		peer.WriteBulk(v.Text())
	}
}

// isUnsafePattern reports whether miniredis may turn a pattern into an invalid
// regular expression.
func isUnsafePattern(pattern string) bool {
	return !utf8.ValidString(pattern) || strings.ContainsAny(pattern, `[\`)
}

var (
	// prefixPattern matches an escaped prefix followed by "*".
	prefixPattern = regexp.MustCompile(`(?s)^(\\.|[^*?[\\])*\*$`)
	escaped       = regexp.MustCompile(`(?s)\\(.)`)
)

// scanPrefix answers a SCAN with all of its keys at once, as miniredis does.
func scanPrefix(store *miniredis.Miniredis, peer *server.Peer, pattern string) {
	prefix := escaped.ReplaceAllString(strings.TrimSuffix(pattern, "*"), "$1")
	peer.WriteLen(2)
	peer.WriteBulk("0")
	peer.WriteStrings(slices.DeleteFunc(store.Keys(), func(key string) bool { return !strings.HasPrefix(key, prefix) }))
}
