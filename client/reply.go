package client

import (
	"errors"
	"fmt"
	"strconv"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// A Reply is the reply to a command or a script. Its methods fail on a reply of another
// kind, where the getters of its Value would return a zero.
type Reply struct{ Value *cachev1.Value }

var (
	// ErrNil is the error of a Reply's methods if it is nil, as for a missing key or field.
	ErrNil = errors.New("slotgate: the reply is nil")
	// ErrWrongKind is wrapped in their error for any other reply that they cannot convert.
	ErrWrongKind = errors.New("slotgate: the reply is of another kind")
)

// IsNil reports whether the reply is nil.
func (r Reply) IsNil() bool { return r.Value.GetKind() == nil }

// Bytes returns a string or a status.
func (r Reply) Bytes() ([]byte, error) {
	switch v := r.Value.GetKind().(type) {
	case *cachev1.Value_Data:
		return v.Data, nil
	case *cachev1.Value_Status:
		return []byte(v.Status), nil
	}
	return nil, r.isNot("a string")
}

// Text is Bytes, as a string.
func (r Reply) Text() (string, error) {
	data, err := r.Bytes()
	return string(data), err
}

// Int returns an integer, or a string that holds one, which is how Redis stores a counter.
func (r Reply) Int() (int64, error) {
	switch v := r.Value.GetKind().(type) {
	case *cachev1.Value_Integer:
		return v.Integer, nil
	case *cachev1.Value_Data:
		if n, err := strconv.ParseInt(string(v.Data), 10, 64); err == nil {
			return n, nil
		}
	}
	return 0, r.isNot("an integer")
}

// Float returns a number, an integer, or a string that holds either.
func (r Reply) Float() (float64, error) {
	switch v := r.Value.GetKind().(type) {
	case *cachev1.Value_Number:
		return v.Number, nil
	case *cachev1.Value_Integer:
		return float64(v.Integer), nil
	case *cachev1.Value_Data:
		if f, err := strconv.ParseFloat(string(v.Data), 64); err == nil {
			return f, nil
		}
	}
	return 0, r.isNot("a number")
}

// Bool returns a boolean, or the integer 0 or 1, with which most commands say no or yes.
func (r Reply) Bool() (bool, error) {
	switch v := r.Value.GetKind().(type) {
	case *cachev1.Value_Boolean:
		return v.Boolean, nil
	case *cachev1.Value_Integer:
		if v.Integer == 0 || v.Integer == 1 {
			return v.Integer == 1, nil
		}
	}
	return false, r.isNot("a boolean")
}

// List returns the elements of a list or a set.
func (r Reply) List() ([]Reply, error) {
	list := r.Value.GetList()
	if list == nil {
		return nil, r.isNot("a list")
	}
	elements := make([]Reply, len(list.Values))
	for i, value := range list.Values {
		elements[i] = Reply{value}
	}
	return elements, nil
}

// Map returns a map whose keys are strings, such as the reply to HGETALL.
func (r Reply) Map() (map[string]Reply, error) {
	pairs := r.Value.GetPairs()
	if pairs == nil {
		return nil, r.isNot("a map")
	}
	entries := make(map[string]Reply, len(pairs.Values)/2)
	for i := 0; i+1 < len(pairs.Values); i += 2 {
		key, err := Reply{pairs.Values[i]}.Text()
		if err != nil {
			return nil, r.isNot("a map whose keys are strings")
		}
		entries[key] = Reply{pairs.Values[i+1]}
	}
	return entries, nil
}

// isNot names the reply's kind and not its content, which may be private.
func (r Reply) isNot(wanted string) error {
	if r.IsNil() {
		return ErrNil
	}
	message := r.Value.ProtoReflect()
	kind := message.WhichOneof(message.Descriptor().Oneofs().ByName("kind")).Name()
	return fmt.Errorf("%w: expected %s, and got the kind %q", ErrWrongKind, wanted, kind)
}
