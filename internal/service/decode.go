package service

import (
	"fmt"

	"google.golang.org/protobuf/encoding/protowire"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// decode unmarshals a request whose lists stand depth levels down. An empty key
// takes two bytes on the wire and many more in memory, so they are counted first.
func (l *Limits) decode(request message, wire []byte, depth int) error {
	if most := 2*l.BatchKeys + 16; len(wire) > 2*most {
		if n := countFields(wire, depth); n > most {
			return refuse(cachev1.Reason_REASON_TOO_LARGE,
				fmt.Sprintf("request: about %d keys, entries or args, and the limit is %d (--max-batch-keys)", n, l.BatchKeys))
		}
	}
	if mget, ok := request.(*cachev1.MGetRequest); ok {
		mget.Keys = make([][]byte, 0, countFields(wire, 1))
	}
	if err := request.UnmarshalVTUnsafe(wire); err != nil {
		return badRequest(field{name: "request"}, "is not a valid message: "+err.Error())
	}
	return nil
}

func countFields(wire []byte, depth int) (count int) {
	for len(wire) > 0 {
		_, content, rest, ok := nextField(wire)
		if !ok {
			break
		}
		if count++; depth > 1 {
			count += countFields(content, depth-1)
		}
		wire = rest
	}
	return count
}

func hasField(wire []byte, want protowire.Number) bool {
	for {
		number, _, rest, ok := nextField(wire)
		if !ok || number == want {
			return ok
		}
		wire = rest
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
