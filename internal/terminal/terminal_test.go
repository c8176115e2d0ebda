package terminal

import (
	"os"
	"strings"
	"testing"
	"unicode"
	"unicode/utf8"

	"pgregory.net/rapid"
)

func TestSafe(t *testing.T) {
	for name, tc := range map[string]struct{ text, line, lines string }{
		"ordinary text stays":   {`naïve "世界" C:\tmp �`, `naïve "世界" C:\tmp �`, `naïve "世界" C:\tmp �`},
		"an escape sequence":    {"\x1b[2J\a", `\x1b[2J\a`, `\x1b[2J\a`},
		"line ends and tabs":    {"a\tb\r\n", `a\tb\r\n`, "a\tb\\r\n"},
		"invalid UTF-8":         {"\xff\xc3", `\xff\xc3`, `\xff\xc3`},
		"C1 and bidi overrides": {"\u009b\u202e", `\u009b\u202e`, `\u009b\u202e`},
	} {
		if got := Safe(tc.text); got != tc.line {
			t.Errorf("%s: Safe = %q, want %q", name, got, tc.line)
		}
		if got := SafeLines(tc.text); got != tc.lines {
			t.Errorf("%s: SafeLines = %q, want %q", name, got, tc.lines)
		}
	}
}

func TestSafeLeavesNoControlCharacter(t *testing.T) {
	rapid.Check(t, func(t *rapid.T) {
		got := Safe(string(rapid.SliceOf(rapid.Byte()).Draw(t, "text")))
		if !utf8.ValidString(got) || strings.ContainsFunc(got, unicode.IsControl) {
			t.Fatalf("got %q", got)
		}
	})
}

func TestFileGetsNoColor(t *testing.T) {
	file, err := os.Create(t.TempDir() + "/out")
	if err != nil {
		t.Fatal(err)
	}
	defer file.Close()
	if got := NewPainter(file).Paint(Red, "x"); got != "x" {
		t.Errorf("got %q", got)
	}
}

func TestPaint(t *testing.T) {
	if got := (Painter{enabled: true}).Paint(Red, "x"); got != "\x1b[31mx\x1b[0m" {
		t.Errorf("got %q", got)
	}
}

func TestEnvironmentTurnsColorOff(t *testing.T) {
	for _, tc := range []struct {
		noColor, term string
		want          bool
	}{{"", "xterm", true}, {"1", "xterm", false}, {"", "dumb", false}} {
		t.Setenv("NO_COLOR", tc.noColor)
		t.Setenv("TERM", tc.term)
		if got := wantsColor(); got != tc.want {
			t.Errorf("%+v: got %t", tc, got)
		}
	}
}
