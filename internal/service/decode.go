package service

import (
	"fmt"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// A message is a request with vtprotobuf's decoder, which leaves keys and values
// in the buffer that they arrived in.
type message interface {
	UnmarshalVTUnsafe([]byte) error
}

// requestShapes has the shape of each RPC's request, by the RPC's full name.
var requestShapes = func() map[string]wire.Shape {
	shapes := map[string]wire.Shape{}
	for _, m := range Methods() {
		shapes[m.fullName()] = wire.ShapeOf(methodDescriptors.Get(int(m)).Input())
	}
	return shapes
}()

const (
	// elementsPerKey times --max-batch-keys is the most list elements that a request
	// may have in all. It leaves room for the arguments of Execute's commands.
	elementsPerKey = 16
	// The memory of a decoded list element, with its list's spare capacity, and
	// of a nested message.
	elementBytes = 48
	messageBytes = 96
	// decodeAllowance is the decoded size that a call's fixed charge allows for.
	decodeAllowance = 512
)

var errNotProtobuf = badRequest(field{name: "request"}, "is not a valid message: a field has an invalid tag or length")

// decode unmarshals a request, and returns what it has charged to pool for that.
// An empty list element takes two bytes on the wire and many more in memory, so
// the request is measured first. held is what the call has been charged already.
func (l *Limits) decode(request message, shape wire.Shape, data []byte, pool *budget.Pool, held int64) (charged int64, err error) {
	var contents wire.Contents
	if !shape.Measure(data, &contents) {
		return 0, errNotProtobuf
	}
	if most := elementsPerKey * (l.BatchKeys + 1); contents.Elements > most {
		return 0, newStatusError(cachev1.Reason_REASON_TOO_LARGE, fmt.Sprintf(
			"request: %d keys, entries, commands or arguments, and the limit is %d in a list (--max-batch-keys) and %d in all",
			contents.Elements, l.BatchKeys, most))
	}
	if size := contents.Elements*elementBytes + contents.Messages*messageBytes + 2*contents.UnknownBytes; size > decodeAllowance {
		if err := acquire(pool, int64(size), held); err != nil {
			return 0, err
		}
		charged = int64(size)
	}
	switch request := request.(type) {
	case *cachev1.MGetRequest:
		request.Keys = make([][]byte, 0, contents.Elements)
	case *cachev1.ExecuteRequest:
		data = decodeCommands(request, data, contents)
	}
	return charged, invalidMessage(request.UnmarshalVTUnsafe(data))
}

// invalidMessage turns a decoder's error, or nil, into the caller's.
func invalidMessage(err error) error {
	if err == nil {
		return nil
	}
	return badRequest(field{name: "request"}, "is not a valid message: "+err.Error())
}
