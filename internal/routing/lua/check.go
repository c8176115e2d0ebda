package lua

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strings"

	gopherlua "github.com/yuin/gopher-lua"
	"github.com/yuin/gopher-lua/parse"
)

// Check returns why a node would refuse to compile source, or nil.
func Check(source string) error {
	shebang, body := CutShebang(source)
	if shebang != "" {
		if err := checkShebang(shebang); err != nil {
			return fmt.Errorf("line 1: %w", err)
		}
		body = "\n" + body
	}
	plain, err := simplify(body)
	if err != nil {
		return err
	}
	chunk, err := parse.Parse(strings.NewReader(plain), "")
	if syntax, ok := errors.AsType[*parse.Error](err); ok {
		if syntax.Pos.Line < 1 {
			return errors.New("the script ends too early: a block or an expression is not closed")
		}
		return fmt.Errorf("line %d: %s near %q", syntax.Pos.Line, syntax.Message, syntax.Token)
	}
	if err == nil {
		_, err = gopherlua.Compile(chunk, "")
	}
	if compile, ok := errors.AsType[*gopherlua.CompileError](err); ok {
		return fmt.Errorf("line %d: %s", compile.Line, compile.Message)
	}
	return err
}

var scriptFlags = []string{"no-writes", "allow-oom", "allow-stale", "no-cluster", "allow-cross-slot-keys"}

func checkShebang(line string) error {
	words := strings.Fields(line)
	if !strings.EqualFold(words[0], "#!lua") {
		return errors.New("the shebang is not #!lua")
	}
	for _, option := range words[1:] {
		flags, ok := strings.CutPrefix(option, "flags=")
		if !ok {
			return fmt.Errorf("the shebang has the option %q, and a script takes only flags=", option)
		}
		for flag := range strings.SplitSeq(flags, ",") {
			if flags != "" && !slices.Contains(scriptFlags, flag) {
				return fmt.Errorf("the flag %q is not one of %s", flag, strings.Join(scriptFlags, ", "))
			}
		}
	}
	return nil
}

// simplify returns a script with the same syntax and lines as body, but without the
// tokens that gopher-lua reads differently from Lua 5.1.
func simplify(body string) (string, error) {
	var (
		plain    strings.Builder
		previous token // the last that was not blank
		invalid  error
	)
	err := scan(body, func(t token) {
		if problem := problemOf(previous, t); problem != "" && invalid == nil {
			invalid = fmt.Errorf("line %d: %s", 1+strings.Count(plain.String(), "\n"), problem)
		}
		lines := strings.Repeat("\n", strings.Count(t.text, "\n"))
		switch {
		case t.kind == blank:
			plain.WriteString(" " + lines)
			return
		case t.kind == literal:
			plain.WriteString(" [[" + lines + "]] ")
		case t.kind == number:
			plain.WriteString(" 0 ")
		case t.text == "goto": // Lua 5.1 has no such keyword, and no labels.
			plain.WriteString("goto_")
		case t.text == ":":
			plain.WriteString(": ")
		default:
			plain.WriteString(t.text)
		}
		previous = t
	})
	return plain.String(), errors.Join(err, invalid)
}

var (
	validNumber = regexp.MustCompile(`^((\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|0[xX][[:xdigit:]]+([pP]\d+)?)$`)
	escapes     = regexp.MustCompile(`(?s)\\(\d{3}|.)`)
	// blockStarts are the tokens after which no statement has ended.
	blockStarts = []string{"", ";", "do", "then", "else", "repeat"}
)

// problemOf names the mistakes that gopher-lua allows, or that simplify would hide.
func problemOf(previous, t token) string {
	isLargeByte := func(escape string) bool { return len(escape) == 4 && escape > `\255` && isDigit(escape[1]) }
	switch {
	case t.kind == number && !validNumber.MatchString(t.text):
		return fmt.Sprintf("malformed number %q", t.text)
	case t.kind == literal && t.text[0] != '[' && slices.ContainsFunc(escapes.FindAllString(t.text, -1), isLargeByte):
		return "an escape in a string is above 255"
	case t.text == ";" && slices.Contains(blockStarts, previous.text):
		return "a semicolon follows no statement"
	}
	return ""
}
