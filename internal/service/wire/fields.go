package wire

import (
	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/reflect/protoreflect"
)

// NextField splits the first field off an encoded protobuf message. content is
// nil unless the field is length-delimited. ok is false at the end of data, and
// if data is not valid.
func NextField(data []byte) (number protowire.Number, content, rest []byte, ok bool) {
	// The usual field has one byte of tag and one of length.
	if len(data) >= 2 && data[0]&0x87 == byte(protowire.BytesType) && data[0] >= 1<<3 && data[1] < 0x80 {
		if end := 2 + int(data[1]); end <= len(data) {
			return protowire.Number(data[0] >> 3), data[2:end], data[end:], true
		}
	}
	number, kind, tagSize := protowire.ConsumeTag(data)
	if tagSize < 0 {
		return 0, nil, nil, false
	}
	var size int
	if kind == protowire.BytesType {
		content, size = protowire.ConsumeBytes(data[tagSize:])
	} else {
		size = protowire.ConsumeFieldValue(number, kind, data[tagSize:])
	}
	if size < 0 {
		return 0, nil, nil, false
	}
	return number, content, data[tagSize+size:], true
}

// A Shape is the fields of a message type, by number: what is needed to measure
// an encoded message without decoding it.
type Shape []fieldShape

type fieldShape struct {
	known, list bool
	message     *Shape // nil for a scalar
}

// ShapeOf returns the shape of a message type, which must not contain itself.
func ShapeOf(desc protoreflect.MessageDescriptor) Shape {
	var shape Shape
	for i := range desc.Fields().Len() {
		field := desc.Fields().Get(i)
		for len(shape) <= int(field.Number()) {
			shape = append(shape, fieldShape{})
		}
		shape[field.Number()] = fieldShape{known: true, list: field.IsList()}
		if field.Message() != nil {
			shape[field.Number()].message = new(ShapeOf(field.Message()))
		}
	}
	return shape
}

// Contents is what decoding a message would allocate, at any depth.
type Contents struct {
	Elements     int // of lists
	Messages     int // nested in it
	UnknownBytes int // of fields that the type lacks, which the decoder copies
}

// Measure adds the contents of an encoded message to c. It reports false if the
// message is not valid protobuf. Such a message must not be decoded: the generated
// decoders accept some invalid tags, and would go on past what was measured.
func (s Shape) Measure(data []byte, c *Contents) bool {
	for len(data) > 0 {
		number, content, rest, ok := NextField(data)
		if !ok {
			return false
		}
		if int(number) >= len(s) || !s[number].known {
			c.UnknownBytes += len(data) - len(rest)
		} else if field := &s[number]; field.message != nil {
			c.Messages++
			if !field.message.Measure(content, c) {
				return false
			}
		}
		if int(number) < len(s) && s[number].list {
			c.Elements++
		}
		data = rest
	}
	return true
}
