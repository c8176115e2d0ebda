package remote

import (
	"context"
	"errors"
	"fmt"
	"regexp"
	"strconv"
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// ReadCommands reads the commands on standard input. See ParseCommands.
func (c Console) ReadCommands(ctx context.Context) ([]*cachev1.Command, error) {
	text, err := c.ReadScript(ctx, "-")
	if err != nil {
		return nil, err
	}
	return ParseCommands(string(text))
}

// ParseCommands reads one command from each line. It skips blank lines and
// those that begin with "#".
func ParseCommands(text string) (commands []*cachev1.Command, err error) {
	for i, line := range strings.Split(text, "\n") {
		if line = strings.Trim(line, spaces); line == "" || line[0] == '#' {
			continue
		}
		words, err := splitWords(line)
		if err != nil {
			return nil, misuseError{fmt.Errorf("line %d: %w", i+1, err)}
		}
		commands = append(commands, &cachev1.Command{Words: words})
	}
	if len(commands) == 0 {
		return nil, misuseError{errors.New("no command was given, as arguments or on standard input")}
	}
	return commands, nil
}

const spaces = " \t\r"

var (
	// firstWord matches a word in double quotes, in single quotes, or in none.
	firstWord = regexp.MustCompile(`^(?:"((?:\\.|[^"\\])*)"|'((?:\\'|[^'])*)'|([^"' \t\r][^ \t\r]*))(?:[ \t\r]+|$)`)
	escape    = regexp.MustCompile(`\\(?:x[[:xdigit:]]{2}|.)`)
)

// splitWords follows redis-cli: double quotes allow escapes such as \n and
// \xff, and single quotes only \'. A quote inside an unquoted word is kept.
func splitWords(line string) (words [][]byte, err error) {
	for line != "" {
		match := firstWord.FindStringSubmatch(line)
		if match == nil {
			return nil, fmt.Errorf("word %d has a quote that is not closed, or is not followed by a space", len(words)+1)
		}
		word := escape.ReplaceAllStringFunc(match[1], unescape) + strings.ReplaceAll(match[2], `\'`, `'`) + match[3]
		words, line = append(words, []byte(word)), line[len(match[0]):]
	}
	return words, nil
}

func unescape(sequence string) string {
	if strings.ContainsAny(sequence[1:2], "nrtabx") {
		if text, err := strconv.Unquote(`"` + sequence + `"`); err == nil {
			return text
		}
	}
	return sequence[1:]
}
