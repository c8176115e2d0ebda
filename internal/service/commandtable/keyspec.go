package commandtable

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/slotgate/slotgate/internal/resp"
)

// A keySpec is one of Redis's key specifications: where a group of keys
// begins, and how far it extends.
type keySpec struct {
	flags flagSet
	// usable is false if the specification is incomplete, or of an unknown type.
	usable bool

	// The group begins at index or, if keyword is set, after the keyword. The
	// search for it starts at index.
	index   int
	keyword string

	step int
	// If counted, the number of keys is at countAt, and the first key at
	// firstAt. Both are relative to the beginning.
	counted          bool
	countAt, firstAt int
	// Otherwise the last key is at last: relative to the beginning or, if
	// negative, to the end. A limit of n gives the keys 1/n of the remaining arguments.
	last, limit int
}

func parseKeySpec(v resp.Value) keySpec {
	begin, find := v.Field("begin_search"), v.Field("find_keys")
	number := func(part resp.Value, name string) int { return int(part.Field("spec").Field(name).Int) }
	s := keySpec{flags: flagsOf(v.Field("flags")), step: number(find, "keystep")}
	switch begin.Field("type").Text() {
	case "index":
		s.index = number(begin, "index")
	case "keyword":
		s.index, s.keyword = number(begin, "startfrom"), strings.ToLower(begin.Field("spec").Field("keyword").Text())
	}
	switch find.Field("type").Text() {
	case "range":
		s.last, s.limit = number(find, "lastkey"), number(find, "limit")
	case "keynum":
		s.counted, s.countAt, s.firstAt = true, number(find, "keynumidx"), number(find, "firstkey")
	default:
		return s
	}
	s.usable = s.index > 0 && s.step > 0 && s.countAt >= 0 && s.firstAt >= 0 && !s.flags.has("incomplete", "not_key")
	return s
}

// legacyKeySpec converts the key positions of a node that has no key
// specifications. It cannot tell whether a write reveals data, so it assumes so.
func legacyKeySpec(first, last, step int) keySpec {
	if last > 0 {
		last -= first
	}
	return keySpec{flags: flagSet{"access"}, usable: step > 0, index: first, last: last, step: step}
}

func findKeys(specs []keySpec, words [][]byte) (keys [][]byte, err error) {
	for i := range specs {
		s := &specs[i]
		first, last, err := s.bounds(words)
		if err != nil {
			return nil, err
		}
		if len(specs) == 1 && s.step == 1 && first <= last { // Most commands: no allocation.
			return words[first : last+1 : last+1], nil
		}
		for at := first; at <= last; at += s.step {
			keys = append(keys, words[at])
		}
	}
	return keys, nil
}

var errKeyCount = errors.New("has a number of keys that does not match its arguments")

// bounds returns the positions of the first and last key. With no keys, first > last.
func (s *keySpec) bounds(words [][]byte) (first, last int, err error) {
	if first, err = s.begin(words); err != nil || first >= len(words) {
		return 0, -1, err
	}
	switch {
	case s.counted && first+s.countAt >= len(words):
		return 0, -1, errKeyCount
	case s.counted:
		count, err := strconv.Atoi(string(words[first+s.countAt]))
		if err != nil || count < 0 || count > len(words) {
			return 0, -1, errKeyCount
		}
		first += s.firstAt
		last = first + (count-1)*s.step
	case s.last >= 0:
		last = first + s.last
	case s.limit > 1:
		last = first + (len(words)-first)/s.limit + s.last
	default:
		last = len(words) + s.last
	}
	if last >= len(words) {
		return 0, -1, errKeyCount
	}
	return first, last, nil
}

// begin returns where the group begins, or len(words) if its keyword is absent.
// The node's own search stops at the first keyword, but the command may act on
// the last, so a repeated keyword is an error.
func (s *keySpec) begin(words [][]byte) (int, error) {
	if s.keyword == "" {
		return s.index, nil
	}
	begin, found := len(words), false
	for at := s.index; at < len(words); at++ {
		if !isOption(words[at], s.keyword) {
			continue
		}
		if found {
			return 0, fmt.Errorf("has the option %s twice, so its keys are ambiguous", strings.ToUpper(s.keyword))
		}
		begin, found = at+1, true
	}
	return begin, nil
}

// isOption compares an argument with a lower-case name as the node does, with C's
// strcasecmp: only ASCII letters have a case, and a zero byte ends the argument.
func isOption(word []byte, name string) bool {
	word, _, _ = bytes.Cut(word[:min(len(word), len(name)+1)], []byte{0})
	if len(word) != len(name) {
		return false
	}
	for i, b := range word {
		if toLower(b) != name[i] {
			return false
		}
	}
	return true
}

func toLower(b byte) byte {
	if 'A' <= b && b <= 'Z' {
		return b + 'a' - 'A'
	}
	return b
}
