package lua

import (
	"math/rand/v2"
	"slices"
	"strings"
	"testing"

	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

// The parts of generated scripts. Each hides words or brackets where a scanner could misread them.
var (
	blanks = []string{
		" ", " ", " ", "\n", "\r\n", "\t\f\v", " --[=== end ===]\n", " --[ end\n", " --[=\n", " --[[ end\n]] ", " --[==[ ]] end ]=] ]==] ",
		" -- ' \" [[ end\r", " ---[[\n", " --\n", " --é\x00 end\n",
	}
	values = []string{
		"1", "0x1e", "1e+3", ".5", "3.", "0XFp1", "goto", "end_", "nil", "{ 1 ; 2 }", "function ( ... ) return ... end", "'a' .. 1",
		`"end"`, `'\'end'`, `"\\"`, `"\255\q\z"`, "'a\\\r\nend'", "'a\\\nend'", "[[end]]", "[[ [[ ]]", "[=[]]end]=]", "[==[\n]=]]==]", `"--"`, `"[["`, "'\xff'",
	}
	statements = []string{
		"local x = VALUE", "local goto = VALUE ;", "x = x [ VALUE ]", "do BLOCK end", "if VALUE then BLOCK elseif x then BLOCK else BLOCK end",
		"while VALUE do BLOCK break end", "repeat BLOCK until VALUE", "for i = 1 , 2 do BLOCK end", "local function f ( ) BLOCK end", "x : f { }",
	}
	mistakes = []string{
		"end", "do", "'", "[[", "[=", "--[[", "]]", "1x", "1..2", "0x", `"\256"`, "::", "break", "=", "!", "; ;", "end ) ( function ( )",
	}
)

func pick(random *rand.Rand, choices []string) string { return choices[random.IntN(len(choices))] }

func block(random *rand.Rand, depth int) (tokens []string) {
	for range random.IntN(max(4-depth, 1)) {
		for part := range strings.SplitSeq(pick(random, statements), " ") {
			switch part {
			case "VALUE":
				tokens = append(tokens, pick(random, values))
			case "BLOCK":
				tokens = append(tokens, block(random, depth+1)...)
			default:
				tokens = append(tokens, part)
			}
		}
	}
	return tokens
}

func TestGeneratedScriptsAreJudgedAsANodeJudgesThem(t *testing.T) {
	node, random := testcluster.Standalone(t, testcluster.Options{}), rand.New(rand.NewPCG(1, 2))
	compiles := func(source string) bool {
		_, err := node.Try("SCRIPT", "LOAD", source)
		return err == nil
	}
	counts := map[bool]int{}
	for i := range 3000 {
		tokens := block(random, 0)
		if i%2 == 1 {
			tokens = slices.Insert(tokens, random.IntN(len(tokens)+1), pick(random, mistakes))
		}
		var text strings.Builder
		for _, token := range tokens {
			if token != "(" { // Lua 5.1 refuses a line that starts with one.
				text.WriteString(pick(random, blanks))
			}
			text.WriteString(token)
		}
		source := text.String() + pick(random, blanks)
		valid := compiles(source)
		counts[valid]++
		if err := Check(source); (err == nil) != valid {
			t.Errorf("the node compiles it: %t, but Check says %v:\n%q", valid, err, source)
		}
		// A script escapes if it compiles only inside the function that it closes.
		escapes := !valid && compiles("local f = (function(...) "+source+"\nend)")
		if got := ClosesOuterBlock(source); valid && got || escapes && !got {
			t.Errorf("valid: %t, escapes: %t, but ClosesOuterBlock says %t:\n%q", valid, escapes, got, source)
		}
	}
	if counts[true] < 1000 || counts[false] < 1000 {
		t.Errorf("the scripts are too much of one kind: %v", counts)
	}
}

func TestCheckNamesTheLine(t *testing.T) {
	for source, want := range map[string]string{
		"#!lua flags=no-writes,allow-oom\r\nreturn 1": "",
		"#!lua flags=no-write\nreturn 1":              `line 1: the flag "no-write"`,
		"#!lua name=library\nreturn 1":                "line 1: the shebang has the option",
		"#!lua\n--[[\n]]\nreturn 1 +* 2":              `line 4: syntax error near "*"`,
		"local s = [[\n]]\nreturn 'open":              "line 3: a string",
		"\nbreak":                                     "line 2: no loop",
		"if x then":                                   "ends too early",
	} {
		if err := Check(source); (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
			t.Errorf("%q: got %v, want %q", source, err, want)
		}
	}
}

func TestClosesOuterBlock(t *testing.T) {
	for source, want := range map[string]bool{
		"return 1": false,
		"for i = 1, 2 do if i then local f = function() end elseif i then end end": false,
		"repeat local s = 'end' .. [==[end]==] until true -- end":                  false,
		"return 'unfinished":             true,
		"\fend return 1":                 true,
		"\f\vreturn 1":                   false,
		"end) return xpcall(function()":  true,
		"if true then end end, print) (": true,
	} {
		if got := ClosesOuterBlock(source); got != want {
			t.Errorf("%q: got %t", source, got)
		}
	}
}
