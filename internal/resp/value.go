// Package resp reads and writes the Redis wire format, RESP2 and RESP3. It
// gives no meaning to commands or replies.
package resp

import (
	"bytes"
	"strconv"
)

// A Kind is the type of a Value. Types that differ only in framing share one.
type Kind uint8

// The kinds of Value, each with the fields that it uses.
const (
	Null    Kind = iota
	Integer      // Int
	Boolean      // Int, 0 or 1
	Double       // Bytes; see Float
	String       // Bytes: a bulk or verbatim string, or a big number
	Status       // Bytes
	Error        // Bytes
	List         // Elems: an array or a set
	Map          // Elems: alternating keys and values
	Push         // Elems
)

// A Value is one reply, or a part of one. Its bytes may be shared, and must
// not be changed.
type Value struct {
	Kind  Kind
	Int   int64
	Bytes []byte
	Elems []Value
}

// Text returns the bytes of v as a string.
func (v Value) Text() string { return string(v.Bytes) }

// Float returns the number in a Double, which the Reader has checked.
func (v Value) Float() float64 {
	f, _ := parseDouble(v.Bytes)
	return f
}

// Footprint returns the bytes that a Reader charges for v, at most.
func (v *Value) Footprint() int64 {
	size := int64(len(v.Bytes)) + int64(len(v.Elems))*elemSize
	for i := range v.Elems {
		size += v.Elems[i].Footprint()
	}
	return size
}

// Field returns what follows name among alternating keys and values, or Null.
func (v Value) Field(name string) Value {
	for i := 0; i+1 < len(v.Elems); i += 2 {
		if string(v.Elems[i].Bytes) == name {
			return v.Elems[i+1]
		}
	}
	return Value{}
}

func parseDouble(text []byte) (float64, error) {
	// Redis prints "-nan", which strconv does not take.
	if bytes.EqualFold(text, []byte("-nan")) {
		text = text[1:]
	}
	return strconv.ParseFloat(string(text), 64)
}
