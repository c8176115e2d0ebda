package client

import (
	"errors"
	"slices"

	"google.golang.org/protobuf/encoding/protowire"
	"google.golang.org/protobuf/proto"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// Field numbers of cache.proto. These messages are decoded here, and not by
// generated code, which would allocate an object for each reply and item.
const (
	responseReplies   = 1
	responseHitIDs    = 2
	responseHitValues = 3
	responseMissIDs   = 4

	replyID         = 1
	replyErrorField = 2

	mgetItems = 1
	itemFound = 1
	itemValue = 2
)

// replyMembers has a bit for the number of each member of Reply's oneof. It comes
// from the contract, so that a new RPC needs no change here.
var replyMembers = func() (bits uint64) {
	members := new(cachev1.Reply).ProtoReflect().Descriptor().Oneofs().ByName("response").Fields()
	for i := range members.Len() {
		bits |= 1 << members.Get(i).Number()
	}
	return bits
}()

// A reply is the part of a MultiplexResponse that answers one call.
type reply struct {
	id    uint64
	field protowire.Number // the member of Reply's oneof that is set
	response
}

// resultFor returns what the reply means to a call of m.
func (r reply) resultFor(m *method) result {
	if r.field == m.field {
		return result{response: r.response}
	}
	var e cachev1.Error
	if r.field != replyErrorField || proto.Unmarshal(r.body, &e) != nil {
		return result{failure: &failure{internalError("the reply is not one to %s", m.name), lost}}
	}
	return result{failure: serverFailure(replyError(&e))}
}

// A responseDecoder splits MultiplexResponses into replies, and reuses its slices.
type responseDecoder struct {
	hitIDs, missIDs []uint64
	hitValues       [][]byte
}

func (d *responseDecoder) decode(message []byte, deliver func(reply)) error {
	d.hitIDs, d.missIDs, d.hitValues = d.hitIDs[:0], d.missIDs[:0], d.hitValues[:0]
	defer func() { clear(d.hitValues) }()
	f := fieldReader{rest: message}
	for f.next() {
		switch f.number {
		case responseReplies:
			var r reply
			if r, f.err = decodeReply(f.bytes); f.err == nil {
				deliver(r)
			}
		case responseHitIDs:
			d.hitIDs = f.appendVarints(d.hitIDs)
		case responseHitValues:
			d.hitValues = append(d.hitValues, f.bytes)
		case responseMissIDs:
			d.missIDs = f.appendVarints(d.missIDs)
		}
	}
	if f.err != nil {
		return f.err
	}
	if len(d.hitIDs) != len(d.hitValues) {
		return errors.New("hit_ids and hit_values differ in length")
	}
	for i, id := range d.hitIDs {
		deliver(reply{id, methodGet.field, response{body: d.hitValues[i], packed: true}})
	}
	for _, id := range d.missIDs {
		deliver(reply{id, methodGet.field, response{packed: true}})
	}
	return nil
}

func decodeReply(message []byte) (reply, error) {
	var r reply
	f := fieldReader{rest: message}
	for f.next() {
		if f.number == replyID {
			r.id = f.varint
		} else if replyMembers>>f.number&1 != 0 { // other fields are unknown to this version
			r.field, r.body = f.number, f.bytes
		}
	}
	return r, f.err
}

// decodeItems appends the values of an MGetResponse to values, with nil for a
// miss. They point into message, but appending to one does not reach the next.
func decodeItems(values [][]byte, message []byte) ([][]byte, error) {
	items := fieldReader{rest: message}
	for items.next() {
		if items.number != mgetItems {
			continue
		}
		value, found := []byte{}, false
		f := fieldReader{rest: items.bytes}
		for f.next() {
			switch f.number {
			case itemFound:
				found = f.varint != 0
			case itemValue:
				value = slices.Clip(f.bytes)
			}
		}
		if !found {
			value = nil
		}
		values, items.err = append(values, value), f.err
	}
	return values, items.err
}

// A fieldReader steps through the fields of an encoded message.
type fieldReader struct {
	rest []byte
	err  error

	// The current field. bytes is nil unless the field is length-delimited.
	number protowire.Number
	varint uint64
	bytes  []byte
}

// next reads a field. It returns false at the end, or once err is set.
func (f *fieldReader) next() bool {
	if len(f.rest) == 0 || f.err != nil {
		return false
	}
	number, kind, n := protowire.ConsumeTag(f.rest)
	if !f.advance(n) {
		return false
	}
	f.number, f.varint, f.bytes = number, 0, nil
	switch kind {
	case protowire.VarintType:
		f.varint, n = protowire.ConsumeVarint(f.rest)
	case protowire.BytesType:
		f.bytes, n = protowire.ConsumeBytes(f.rest)
	default:
		n = protowire.ConsumeFieldValue(number, kind, f.rest)
	}
	return f.advance(n)
}

// advance skips n bytes. A negative n is an error code of protowire.
func (f *fieldReader) advance(n int) bool {
	if n < 0 {
		f.err = protowire.ParseError(n)
		return false
	}
	f.rest = f.rest[n:]
	return true
}

// appendVarints appends the values of a repeated field, whether packed or not.
func (f *fieldReader) appendVarints(values []uint64) []uint64 {
	if f.bytes == nil {
		return append(values, f.varint)
	}
	for packed := f.bytes; len(packed) > 0; {
		value, n := protowire.ConsumeVarint(packed)
		if n < 0 {
			f.err = protowire.ParseError(n)
			break
		}
		values, packed = append(values, value), packed[n:]
	}
	return values
}
