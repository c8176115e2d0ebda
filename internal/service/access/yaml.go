package access

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
	"unicode/utf8"

	"go.yaml.in/yaml/v3"

	"github.com/slotgate/slotgate/internal/configfile"
)

// The file is read node by node, because the library's decoder quotes values
// in its errors, turns a forgotten value into "", and keeps no line numbers.

// A reader processes one YAML node. Its error begins with the line, as from errorAt.
type reader func(*yaml.Node) error

type field struct {
	key      string
	required bool
	read     reader
}

func errorAt(line int, format string, args ...any) error {
	return fmt.Errorf("%d: %s", line, fmt.Sprintf(format, args...))
}

// parseDocument returns the root of the one document in text.
func parseDocument(text []byte) (*yaml.Node, error) {
	// The library reports these without a line.
	for i, line := range configfile.Lines(text) {
		if !utf8.ValidString(line) {
			return nil, errorAt(i+1, "the text is not UTF-8; save it as UTF-8")
		}
		if strings.ContainsFunc(line, func(r rune) bool { return unicode.IsControl(r) && !unicode.IsSpace(r) }) {
			return nil, errorAt(i+1, "the line holds a control character")
		}
	}
	var root *yaml.Node
	for decoder := yaml.NewDecoder(bytes.NewReader(text)); ; {
		var document yaml.Node
		switch err := decoder.Decode(&document); {
		case errors.Is(err, io.EOF) && root == nil:
			return nil, errorAt(1, `the file is empty; to admit nobody, write "callers: []"`)
		case errors.Is(err, io.EOF):
			return root, nil
		case err != nil:
			return nil, syntaxError(text, err)
		case isNull(document.Content[0]):
		case root != nil:
			return nil, errorAt(document.Line, "a second YAML document begins; the file must hold one")
		default:
			root = document.Content[0]
		}
	}
}

var (
	locatedProblem = regexp.MustCompile(`^yaml: (?:line (\d+): )?`)
	unknownAnchor  = regexp.MustCompile(`unknown anchor '(.*)' referenced`)
)

// suspects are common causes of errors that the library's messages do not name.
var suspects = []struct {
	pattern *regexp.Regexp
	remedy  string
}{
	{regexp.MustCompile(`(?m)^ *\t[ \t]*[^\s#]`), "indent with spaces, not tabs"},
	{regexp.MustCompile(`(?m)^[^#"'\n]*\x{a0}`), "replace the no-break space with a plain one"},
	{regexp.MustCompile("(?m)^```"), "remove the Markdown fence"},
}

func lineAt(text []byte, offset int) int { return 1 + bytes.Count(text[:offset], []byte("\n")) }

func syntaxError(text []byte, err error) error {
	if match := unknownAnchor.FindStringSubmatch(err.Error()); match != nil {
		at := max(0, bytes.Index(text, []byte("*"+match[1])))
		return errorAt(lineAt(text, at), `an alias names no anchor; put text that begins with "*" in quotes`)
	}
	for _, suspect := range suspects {
		if at := suspect.pattern.FindIndex(text); at != nil {
			return errorAt(lineAt(text, at[0]), "invalid YAML: %s", suspect.remedy)
		}
	}
	line, problem := 1, err.Error()
	if match := locatedProblem.FindStringSubmatch(problem); match != nil {
		number, _ := strconv.Atoi(match[1]) // absent on the first line
		line, problem = max(number, 1), problem[len(match[0]):]
	}
	return errorAt(line, "invalid YAML at or after this line: %s", problem)
}

// A misspelt key is worth repeating. Anything else may be a secret.
var plainWord = regexp.MustCompile(`^[A-Za-z_-]{1,20}$`)

// readFields reads a mapping that has no keys but those of fields.
func readFields(node *yaml.Node, fields ...field) error {
	if node.Kind != yaml.MappingNode {
		return errorAt(node.Line, `expected "key: value", with the keys %s`, keysOf(fields))
	}
	seen := map[string]bool{}
	for pair := range slices.Chunk(node.Content, 2) {
		key, value := pair[0], pair[1]
		i := slices.IndexFunc(fields, func(f field) bool { return f.key == key.Value })
		switch {
		case i < 0 && plainWord.MatchString(key.Value):
			return errorAt(key.Line, "unknown key %q; the keys here are %s", key.Value, keysOf(fields))
		case i < 0:
			return errorAt(key.Line, "unknown key; the keys here are %s", keysOf(fields))
		case seen[key.Value]:
			return errorAt(key.Line, "the key %q is given twice", key.Value)
		}
		seen[key.Value] = true
		if err := fields[i].read(resolve(value)); err != nil {
			return err
		}
	}
	for _, f := range fields {
		if f.required && !seen[f.key] {
			return errorAt(node.Line, "the key %q is missing", f.key)
		}
	}
	return nil
}

func keysOf(fields []field) string {
	keys := make([]string, len(fields))
	for i, f := range fields {
		keys[i] = f.key
	}
	return strings.Join(keys, ", ")
}

// each reads a list. A lone item counts as a list of one.
func each(read reader) reader {
	return func(node *yaml.Node) error {
		switch {
		case isNull(node):
			return nil
		case node.Kind == yaml.ScalarNode && node.Style == 0 && strings.Contains(node.Value, ","):
			return errorAt(node.Line, "put a list in brackets: [a, b]")
		case node.Kind != yaml.SequenceNode:
			return read(node)
		}
		for _, item := range node.Content {
			if err := read(resolve(item)); err != nil {
				return err
			}
		}
		return nil
	}
}

// scalar reads a value as it was typed, so that the prefix 007 stays 007.
func scalar(take func(string) error) reader {
	return func(node *yaml.Node) error {
		switch {
		case node.Kind != yaml.ScalarNode:
			return errorAt(node.Line, `expected one value; put text that ends in ":" or begins with "{" or "[" in quotes`)
		case node.Style&yaml.TaggedStyle != 0:
			return errorAt(node.Line, `YAML tags are not supported; put text that begins with "!" in quotes`)
		// The empty prefix matches every key, so it must be spelt out.
		case isNull(node), node.Value == "" && node.Style&(yaml.SingleQuotedStyle|yaml.DoubleQuotedStyle) == 0:
			return errorAt(node.Line, "the value is missing")
		case node.Style == 0 && strings.ContainsRune("“”‘’„", []rune(node.Value)[0]):
			return errorAt(node.Line, `typographic quotes are ordinary characters in YAML; use "`)
		}
		if err := take(node.Value); err != nil {
			return errorAt(node.Line, "%v", err)
		}
		return nil
	}
}

func resolve(node *yaml.Node) *yaml.Node {
	if node.Kind == yaml.AliasNode {
		return node.Alias
	}
	return node
}

func isNull(node *yaml.Node) bool { return node.ShortTag() == "!!null" }
