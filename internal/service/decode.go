package service

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// elementsPerKey times --max-batch-keys is the most list elements that a request
// may have in all. It leaves room for the arguments of Execute's commands.
const elementsPerKey = 16

// decode unmarshals a request. Its list elements are counted first, because an
// empty one takes two bytes on the wire and many more in memory.
func (l *Limits) decode(request message, wire []byte) error {
	if most := elementsPerKey * (l.BatchKeys + 1); len(wire) > 2*most {
		if n := countElements(request.ProtoReflect().Descriptor(), wire); n > most {
			return newStatusError(cachev1.Reason_REASON_TOO_LARGE, fmt.Sprintf(
				"request: %d keys, entries, args or words, and the limit is %d in a list (--max-batch-keys) and %d in all", n, l.BatchKeys, most))
		}
	}
	if mget, ok := request.(*cachev1.MGetRequest); ok {
		mget.Keys = make([][]byte, 0, countFields(wire))
	}
	if err := request.UnmarshalVTUnsafe(wire); err != nil {
		return badRequest(field{name: "request"}, "is not a valid message: "+err.Error())
	}
	return nil
}

// countElements counts the elements of all lists in an encoded message, at any depth.
func countElements(desc protoreflect.MessageDescriptor, wire []byte) (count int) {
	for {
		number, content, rest, ok := nextField(wire)
		if !ok {
			return count
		}
		if field := desc.Fields().ByNumber(number); field != nil {
			if field.IsList() {
				count++
			}
			if field.Message() != nil {
				count += countElements(field.Message(), content)
			}
		}
		wire = rest
	}
}

func countFields(wire []byte) (count int) {
	for ok := true; ; count++ {
		if _, _, wire, ok = nextField(wire); !ok {
			return count
		}
	}
}

// nextField splits off the first field. content is nil unless it has a length.
func nextField(wire []byte) (number protowire.Number, content, rest []byte, ok bool) {
	number, kind, tagSize := protowire.ConsumeTag(wire)
	if tagSize < 0 {
		return 0, nil, nil, false
	}
	var size int
	if kind == protowire.BytesType {
		content, size = protowire.ConsumeBytes(wire[tagSize:])
	} else {
		size = protowire.ConsumeFieldValue(number, kind, wire[tagSize:])
	}
	if size < 0 {
		return 0, nil, nil, false
	}
	return number, content, wire[tagSize+size:], true
}
