package inspect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"github.com/slotgate/slotgate/internal/configfile"
	"github.com/slotgate/slotgate/internal/terminal"
)

// withInput puts the lines of standard input in place of "-", or of no keys at all.
func (c Console) withInput(ctx context.Context, keys []string) ([]string, error) {
	if len(keys) == 0 {
		keys = []string{"-"}
	}
	at := slices.Index(keys, "-")
	if at < 0 {
		return keys, nil
	}
	input, err := terminal.ReadAll(ctx, c.In, c.Notes)
	if err != nil {
		return nil, err
	}
	if input, err = configfile.Decode(input); err != nil {
		return nil, fmt.Errorf("standard input: %w", err)
	}
	lines, notes := splitKeys(string(input))
	for _, note := range notes {
		fmt.Fprintln(c.Notes, note)
	}
	if keys = slices.Concat(keys[:at], lines, keys[at+1:]); len(keys) == 0 {
		return nil, errors.New("no keys: give them as arguments, or one a line on standard input")
	}
	return keys, nil
}

// splitKeys treats each line that is not blank as a key, byte for byte. Any byte
// changes the slot, so a note names the first line with each kind of likely mistake.
func splitKeys(text string) (keys, notes []string) {
	if !strings.Contains(strings.TrimSuffix(text, "\n"), "\n") {
		text = strings.ReplaceAll(text, "\r", "\n")
	}
	noted := map[string]bool{}
	for i, line := range strings.Split(text, "\n") {
		if strings.TrimSpace(line) == "" {
			continue
		}
		keys = append(keys, line)
		if mistake := likelyMistake(line); mistake != "" && !noted[mistake] {
			noted[mistake] = true
			notes = append(notes, fmt.Sprintf("(line %d, %.60q, %s)", i+1, line, mistake))
		}
	}
	return keys, notes
}

func likelyMistake(line string) string {
	switch {
	case !utf8.ValidString(line):
		return "is not UTF-8, and is taken byte for byte; if it is text, save the list as UTF-8"
	case strings.TrimSpace(line) != line:
		return "has space at an end, which is taken as part of the key"
	case strings.HasSuffix(line, `"`) || strings.HasSuffix(line, `'`):
		return "has quotes, which are taken as part of the key"
	}
	return ""
}
