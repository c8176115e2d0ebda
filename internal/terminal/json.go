package terminal

import (
	"encoding/json"
	"fmt"
	"io"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Text is any bytes. In JSON it is a string if it is UTF-8, and
// {"base64": "..."} if it is not.
type Text string

// MarshalJSON implements json.Marshaler.
func (t Text) MarshalJSON() ([]byte, error) {
	if !utf8.ValidString(string(t)) {
		return json.Marshal(map[string][]byte{"base64": []byte(t)})
	}
	line, err := encode(string(t))
	return []byte(line), err
}

// PrintJSON prints v on one line. It escapes the characters that JSON allows in
// a string and a terminal acts on, such as DEL, C1 and bidi controls.
func PrintJSON(w io.Writer, v any) error {
	line, err := encode(v)
	if err != nil {
		return err
	}
	var safe strings.Builder
	for _, r := range line {
		if strconv.IsGraphic(r) {
			safe.WriteRune(r)
			continue
		}
		for _, unit := range utf16.AppendRune(nil, r) {
			fmt.Fprintf(&safe, `\u%04x`, unit)
		}
	}
	_, err = fmt.Fprintln(w, safe.String())
	return err
}

// encode is json.Marshal without its escapes for HTML.
func encode(v any) (string, error) {
	var line strings.Builder
	encoder := json.NewEncoder(&line)
	encoder.SetEscapeHTML(false)
	err := encoder.Encode(v)
	return strings.TrimSuffix(line.String(), "\n"), err
}
