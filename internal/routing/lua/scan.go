// Package lua checks the text of scripts without running them. Redis and Valkey embed
// Lua 5.1, so that is the language that it reads.
package lua

import (
	"fmt"
	"regexp"
	"strings"
)

// A token is a piece of a script's text.
type token struct {
	kind kind
	text string
}

type kind uint8

const (
	blank   kind = iota // white space or a comment
	word                // a name or a keyword
	number              // or what Lua takes for one, and may then refuse
	literal             // a string
	symbol              // one byte of anything else, or the dots of .. or ...
)

// scan passes each token of source to visit. It finds the same tokens as Lua does in any
// script that compiles. gopher-lua's scanner does not, for some comments and strings.
func scan(source string, visit func(token)) error {
	for rest := source; rest != ""; {
		kind, size := next(rest)
		if size < 0 {
			return fmt.Errorf("line %d: a string or a comment does not end", 1+strings.Count(source[:len(source)-len(rest)], "\n"))
		}
		visit(token{kind, rest[:size]})
		rest = rest[size:]
	}
	return nil
}

var numberStart = regexp.MustCompile(`^[0-9.]+([eE][+-]?)?`)

// next returns the token with which text starts. Its size is -1 if it does not end.
func next(text string) (_ kind, size int) {
	switch c := text[0]; {
	case c == ' ' || '\t' <= c && c <= '\r':
		return blank, 1
	case strings.HasPrefix(text, "--"):
		return blank, commentSize(text)
	case c == '"' || c == '\'':
		return literal, quotedSize(text)
	case strings.HasPrefix(text, "..."):
		return symbol, 3
	case strings.HasPrefix(text, ".."):
		return symbol, 2
	case isDigit(c) || c == '.' && len(text) > 1 && isDigit(text[1]):
		return number, wordEnd(text, len(numberStart.FindString(text)))
	case isWordByte(c):
		return word, wordEnd(text, 0)
	}
	if size := longSize(text); size != 0 {
		return literal, size
	}
	return symbol, 1
}

func isDigit(c byte) bool { return '0' <= c && c <= '9' }

func isWordByte(c byte) bool {
	return isDigit(c) || c == '_' || 'a' <= c && c <= 'z' || 'A' <= c && c <= 'Z'
}

func wordEnd(text string, i int) int {
	for i < len(text) && isWordByte(text[i]) {
		i++
	}
	return i
}

func commentSize(text string) int {
	switch long := longSize(text[2:]); {
	case long < 0:
		return -1
	case long > 0:
		return 2 + long
	}
	if end := strings.IndexAny(text, "\r\n"); end >= 0 {
		return end
	}
	return len(text)
}

// longSize returns the size of a string such as [==[text]==], or 0 if text starts none.
func longSize(text string) int {
	rest, opens := strings.CutPrefix(text, "[")
	level := len(rest) - len(strings.TrimLeft(rest, "="))
	if !opens || !strings.HasPrefix(rest[level:], "[") {
		return 0
	}
	closing := "]" + rest[:level] + "]"
	end := strings.Index(text[len(closing):], closing)
	if end < 0 {
		return -1
	}
	return end + 2*len(closing)
}

func quotedSize(text string) int {
	for i := 1; i < len(text); i++ {
		switch text[i] {
		case text[0]:
			return i + 1
		case '\r', '\n':
			return -1
		case '\\':
			i++
			if strings.HasPrefix(text[i:], "\r\n") || strings.HasPrefix(text[i:], "\n\r") {
				i++
			}
		}
	}
	return -1
}

// CutShebang splits a script into its first line, if that starts with "#!", and the rest.
func CutShebang(source string) (shebang, body string) {
	if !strings.HasPrefix(source, "#!") {
		return "", source
	}
	shebang, body, _ = strings.Cut(source, "\n")
	return strings.TrimSpace(shebang) + "\n", body
}

// ClosesOuterBlock reports whether body has an "end" that it did not open, which would close
// a function that it is wrapped in. It also reports true if body cannot be scanned.
func ClosesOuterBlock(body string) bool {
	depth, lowest := 0, 0
	err := scan(body, func(t token) {
		switch t {
		case token{word, "function"}, token{word, "do"}, token{word, "if"}:
			depth++
		case token{word, "end"}:
			depth--
			lowest = min(lowest, depth)
		}
	})
	return err != nil || lowest < 0
}
