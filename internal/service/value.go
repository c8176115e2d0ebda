package service

import (
	"strings"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/resp"
)

// MaxReplyDepth is how deeply the lists of a reply may be nested: the 32 levels
// of the contract, and the list in which the router wraps a script's result.
const MaxReplyDepth = 32 + 1

// valueBytes is the memory of a cachev1.Value, with its kind and a pointer to it.
const valueBytes = 128

// value converts a node's reply to its protobuf form. If there is no room for
// that, it returns nil, and the request will fail: see outcome.
func (r *request) value(reply *resp.Value) *cachev1.Value {
	if size := convertedSize(reply); size > valueBytes && r.convertErr == nil { // The command has paid for one.
		r.convertErr = r.reserve(size)
	}
	if r.convertErr != nil {
		return nil
	}
	value := new(cachev1.Value)
	convert(value, reply)
	return value
}

// convertedSize returns the memory that convert allocates, at most.
func convertedSize(v *resp.Value) int64 {
	size := int64(valueBytes)
	if v.Kind == resp.Status || v.Kind == resp.Error {
		size += 3 * int64(len(v.Bytes)) // An invalid byte becomes three.
	}
	for i := range v.Elems {
		size += convertedSize(&v.Elems[i])
	}
	return size
}

func convert(to *cachev1.Value, from *resp.Value) {
	switch from.Kind {
	case resp.Integer:
		to.Kind = &cachev1.Value_Integer{Integer: from.Int}
	case resp.Boolean:
		to.Kind = &cachev1.Value_Boolean{Boolean: from.Int == 1}
	case resp.Double:
		to.Kind = &cachev1.Value_Number{Number: from.Float()}
	case resp.String:
		to.Kind = &cachev1.Value_Data{Data: from.Bytes}
	case resp.Status:
		to.Kind = &cachev1.Value_Status{Status: validText(from.Text())}
	case resp.Error:
		to.Kind = &cachev1.Value_Error{Error: validText(from.Text())}
	case resp.List:
		to.Kind = &cachev1.Value_List{List: convertList(from.Elems)}
	case resp.Map:
		to.Kind = &cachev1.Value_Pairs{Pairs: convertList(from.Elems)}
	}
}

func convertList(elems []resp.Value) *cachev1.ValueList {
	values := make([]cachev1.Value, len(elems))
	list := &cachev1.ValueList{Values: make([]*cachev1.Value, len(elems))}
	for i := range elems {
		convert(&values[i], &elems[i])
		list.Values[i] = &values[i]
	}
	return list
}

// validText replaces invalid UTF-8, which protobuf decoders refuse in a string.
func validText(text string) string { return strings.ToValidUTF8(text, "\uFFFD") }
