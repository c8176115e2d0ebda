package main

import (
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/alecthomas/kong"
)

// A commandLine is the program's arguments, sorted by kind. Sorting them first
// allows what redis-cli allows and kong does not: flags before the command, a
// command in capitals, and negative numbers as values.
type commandLine struct {
	flags []string // with their values
	words []string // the command, and then its positional arguments
	// incomplete is set if the last flag lacks its value.
	incomplete bool
}

// negativeNumber matches arguments such as -1, -.5 and -inf. No flag begins so.
var negativeNumber = regexp.MustCompile(`^-(\.?\d|(?i:inf)$)`)

func splitArguments(app *kong.Application, args []string) (line commandLine) {
	for i := 0; i < len(args); i++ {
		switch arg := args[i]; {
		case arg == "--":
			line.words = append(line.words, args[i+1:]...)
			return line
		case arg == "-" || !strings.HasPrefix(arg, "-") || negativeNumber.MatchString(arg):
			line.words = append(line.words, arg)
		case !takesValue(app, arg):
			line.flags = append(line.flags, arg)
		case i+1 == len(args):
			line.flags, line.incomplete = append(line.flags, arg), true
		default:
			line.flags = append(line.flags, arg, args[i+1])
			i++
		}
	}
	return line
}

// takesValue reports whether arg is a flag, of any command, whose value is the next argument.
func takesValue(app *kong.Application, arg string) bool {
	for _, command := range app.Children {
		for _, flag := range command.Flags {
			if arg == "--"+flag.Name || flag.Short != 0 && arg == "-"+string(flag.Short) {
				return !flag.IsBool()
			}
		}
	}
	return false
}

// forKong returns the arguments in the order that kong expects.
func (line commandLine) forKong(app *kong.Application) ([]string, error) {
	if len(line.words) > 0 && strings.EqualFold(line.words[0], "help") {
		line.flags, line.words = append([]string{"--help"}, line.flags...), line.words[1:]
	}
	if len(line.words) == 0 {
		return line.flags, nil
	}
	command := line.command(app)
	if command == nil {
		return nil, unknownCommand(app, line.words)
	}
	args := append([]string{command.Name}, line.flags...)
	if len(line.words) == 1 || line.incomplete {
		return args, nil
	}
	return append(append(args, "--"), line.words[1:]...), nil
}

// withCredentials matches a URL or an address that may hold a password.
var withCredentials = regexp.MustCompile(`(?s):.*@|\?.*=|(?i)(pass|auth|token|secret)\w*=`)

// withoutCredentials removes from a message the arguments that may hold a password.
func (line commandLine) withoutCredentials(message string) string {
	for _, arg := range slices.Concat(line.flags, line.words) {
		if strings.HasPrefix(arg, "--") {
			_, arg, _ = strings.Cut(arg, "=")
		}
		if withCredentials.MatchString(arg) {
			const hidden = "(not shown, since it may hold a password)"
			message = strings.NewReplacer(strconv.Quote(arg), hidden, arg, hidden).Replace(message)
		}
	}
	return message
}

// command returns the command that the line names, or nil.
func (line commandLine) command(app *kong.Application) *kong.Node {
	for _, command := range app.Children {
		if len(line.words) > 0 && strings.EqualFold(line.words[0], command.Name) {
			return command
		}
	}
	return nil
}

// unknownCommand suggests similar commands, but none that changes data: a
// person may run a suggestion without reading about it.
func unknownCommand(app *kong.Application, words []string) error {
	typed := strings.ToLower(words[0])
	var similar []string
	nearAny := false
	for _, command := range app.Children {
		near := typed != "" && strings.HasPrefix(command.Name, typed) || editDistance(typed, command.Name) <= min(2, len(typed)/3)
		nearAny = nearAny || near
		if near && !command.Tag.Has("writes") {
			similar = append(similar, fmt.Sprintf("%q", command.Name))
		}
	}
	switch {
	case typed == "keys":
		return fmt.Errorf(`unknown command %q, did you mean "scan"?`, words[0])
	case len(similar) > 0:
		return fmt.Errorf("unknown command %q, did you mean %s?", words[0], strings.Join(similar, " or "))
	case !nearAny && len(words) > 1:
		return fmt.Errorf(`unknown command %q; if it is a Redis command, "slotgate exec --help" says how to run it`, words[0])
	}
	return fmt.Errorf("unknown command %q", words[0])
}

// editDistance counts the insertions, deletions, replacements and swaps of
// neighbours that turn a into b.
func editDistance(a, b string) int {
	d := make([][]int, len(a)+1)
	for i := range d {
		d[i] = make([]int, len(b)+1)
		for j := range d[i] {
			switch {
			case i == 0 || j == 0:
				d[i][j] = i + j
			case a[i-1] == b[j-1]:
				d[i][j] = d[i-1][j-1]
			case i > 1 && j > 1 && a[i-1] == b[j-2] && a[i-2] == b[j-1]:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-2][j-2])
			default:
				d[i][j] = 1 + min(d[i-1][j], d[i][j-1], d[i-1][j-1])
			}
		}
	}
	return d[len(a)][len(b)]
}
