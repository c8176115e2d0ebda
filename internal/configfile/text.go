package configfile

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"slices"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Read returns the decoded content of a file. An error names the file.
func Read(path string) ([]byte, error) {
	saved, err := os.ReadFile(path)
	if err != nil {
		return nil, err
	}
	text, err := Decode(saved)
	if err != nil {
		return nil, fmt.Errorf("%s: %w", path, err)
	}
	return text, nil
}

// ReadSecret returns a file's one line that is not blank, without its line end.
// Spaces are kept, because a password may begin or end with one.
func ReadSecret(path string) (string, error) {
	text, err := Read(path)
	if err != nil {
		return "", err
	}
	lines := slices.DeleteFunc(Lines(text), func(line string) bool { return strings.TrimSpace(line) == "" })
	switch {
	case len(lines) == 0:
		return "", fmt.Errorf("%s: the file is empty", path)
	case len(lines) > 1:
		return "", fmt.Errorf("%s: the file holds several lines; it must hold only the secret", path)
	}
	return lines[0], nil
}

// Lines splits decoded text at LF and at a lone CR.
func Lines(text []byte) []string {
	return strings.Split(strings.ReplaceAll(string(text), "\r", "\n"), "\n")
}

// Decode drops a byte-order mark, turns UTF-16 into UTF-8 and CRLF into LF.
// All other bytes pass unchanged, valid UTF-8 or not.
func Decode(saved []byte) ([]byte, error) {
	if bytes.HasPrefix(saved, []byte("\xff\xfe\x00\x00")) || bytes.HasPrefix(saved, []byte("\x00\x00\xfe\xff")) {
		return nil, errors.New("the text is UTF-32; save it as UTF-8")
	}
	text := saved
	if order := utf16Order(saved); order != nil {
		var ok bool
		if text, ok = fromUTF16(saved, order); !ok {
			return nil, errors.New("the text is damaged UTF-16; save it as UTF-8")
		}
	}
	text = bytes.TrimPrefix(text, []byte("\ufeff"))
	return bytes.ReplaceAll(text, []byte("\r\n"), []byte("\n")), nil
}

// utf16Order returns the byte order of UTF-16 text, and nil for anything else.
// Without a byte-order mark, text counts as UTF-16 if most of its characters
// have one zero byte, as ASCII characters do, and none has two.
func utf16Order(saved []byte) binary.ByteOrder {
	switch {
	case bytes.HasPrefix(saved, []byte("\xff\xfe")):
		return binary.LittleEndian
	case bytes.HasPrefix(saved, []byte("\xfe\xff")):
		return binary.BigEndian
	case len(saved)%2 != 0:
		return nil
	}
	var zeroFirst, zeroSecond int
	for i := 0; i < len(saved); i += 2 {
		switch first, second := saved[i], saved[i+1]; {
		case first == 0 && second == 0:
			return nil
		case first == 0:
			zeroFirst++
		case second == 0:
			zeroSecond++
		}
	}
	switch half := len(saved) / 4; {
	case zeroSecond > half:
		return binary.LittleEndian
	case zeroFirst > half:
		return binary.BigEndian
	}
	return nil
}

// fromUTF16 refuses what the library decoders would replace with U+FFFD,
// which would silently change a password or a key prefix.
func fromUTF16(saved []byte, order binary.ByteOrder) (text []byte, ok bool) {
	if len(saved)%2 != 0 {
		return nil, false
	}
	for ; len(saved) > 0; saved = saved[2:] {
		r := rune(order.Uint16(saved))
		if utf16.IsSurrogate(r) {
			if saved = saved[2:]; len(saved) == 0 {
				return nil, false
			}
			if r = utf16.DecodeRune(r, rune(order.Uint16(saved))); r == utf8.RuneError {
				return nil, false
			}
		}
		text = utf8.AppendRune(text, r)
	}
	return text, true
}
