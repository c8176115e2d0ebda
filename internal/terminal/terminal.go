// Package terminal formats output for a terminal. It escapes control characters
// in untrusted text, aligns tables and adds colour.
package terminal

import (
	"io"
	"os"
	"strconv"
	"strings"
	"unicode/utf8"

	"golang.org/x/term"
)

// Is reports whether w is a terminal.
func Is(w io.Writer) bool {
	file, ok := w.(*os.File)
	return ok && term.IsTerminal(int(file.Fd()))
}

// Safe returns text as one line with no control sequences. Control and
// formatting characters, and bytes that are not UTF-8, become Go escapes such
// as \n, \x1b and \u202e.
func Safe(text string) string { return escape(text, "") }

// SafeLines is Safe for text of several lines: it keeps line feeds and tabs.
func SafeLines(text string) string { return escape(text, "\n\t") }

func escape(text, keep string) string {
	var safe strings.Builder
	for text != "" {
		r, size := utf8.DecodeRuneInString(text)
		char := text[:size]
		text = text[size:]
		if !utf8.ValidString(char) || !strconv.IsGraphic(r) && !strings.ContainsRune(keep, r) {
			char = strings.Trim(strconv.Quote(char), `"`)
		}
		safe.WriteString(char)
	}
	return safe.String()
}
