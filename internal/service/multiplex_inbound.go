package service

import (
	"sync/atomic"
	"time"

	"google.golang.org/protobuf/encoding/protowire"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/wire"
)

// Field numbers of MultiplexRequest and PackedGets.
const (
	callsField      = 1
	packedGetsField = 2
	cancelIDsField  = 3
	packedKeysField = 2
)

// An inbound is a MultiplexRequest in its wire form, from which batches take
// calls. Their keys and values stay in it, so it is charged until the last of
// those batches has ended.
type inbound struct {
	// arrived is when the timeouts that its calls set begin.
	arrived time.Time
	data    []byte
	rpc     *admission.RPC
	users   atomic.Int32

	// How many calls and packed keys have not been taken, and where to look for
	// the next Call and the next PackedGets.
	callsLeft, keysLeft int
	calls, packs        []byte
	// The PackedGets that is being taken, and its remaining fields.
	pack     pack
	packRest []byte
}

// A pack is what the keys of one PackedGets share.
type pack struct {
	nextID      uint64
	consistency cachev1.Consistency
	timeout     time.Duration // 0 for the default
	failFast    bool
	track       bool
	headers     traceHeaders
	err         error // the answer to every key, if not nil
}

// newInbound takes over data, whose length is charged to rpc.Bytes.
func newInbound(data []byte, arrived time.Time, rpc *admission.RPC) *inbound {
	in := &inbound{arrived: arrived, data: data, rpc: rpc, calls: data, packs: data}
	in.users.Store(1)
	return in
}

func (in *inbound) release() {
	if in.users.Add(-1) == 0 {
		in.rpc.Bytes.Release(int64(len(in.data)))
	}
}

func (in *inbound) left() int { return in.callsLeft + in.keysLeft }

var errInvalidMultiplex = badRequest(field{name: "calls"}, "the message is not valid protobuf")

// count counts the calls and the packed keys, and checks that all can be found.
// It passes on the ids that the message cancels.
func (in *inbound) count(cancels *cancellations) error {
	for data := in.calls; len(data) > 0; {
		number, content, rest, ok := wire.NextField(data)
		if !ok {
			return errInvalidMultiplex
		}
		switch number {
		case callsField:
			in.callsLeft++
		case packedGetsField:
			keys, ok := countPackedKeys(content)
			if !ok {
				return errInvalidMultiplex
			}
			in.keysLeft += keys
		case cancelIDsField:
			if content == nil { // A list of numbers may also come as one field for each.
				_, _, tagSize := protowire.ConsumeTag(data)
				content = data[tagSize : len(data)-len(rest)]
			}
			for len(content) > 0 {
				id, size := protowire.ConsumeVarint(content)
				if size < 0 {
					return errInvalidMultiplex
				}
				cancels.add(id, in.arrived)
				content = content[size:]
			}
		}
		data = rest
	}
	return nil
}

func countPackedKeys(data []byte) (keys int, ok bool) {
	for len(data) > 0 {
		number, content, rest, ok := wire.NextField(data)
		if !ok || number == packedKeysField && content == nil {
			return 0, false
		}
		data = rest
		if number == packedKeysField {
			keys++
		}
	}
	return keys, true
}

// nextCall returns the next encoded Call. There must be one.
func (in *inbound) nextCall() (call []byte) {
	in.callsLeft--
	call, in.calls, _ = findField(in.calls, callsField)
	return call
}

// nextKey returns the next packed key and its id. There must be one. newPack says
// that it belongs to another in.pack than the key before.
func (in *inbound) nextKey() (key []byte, id uint64, newPack bool) {
	in.keysLeft--
	for {
		var found bool
		if key, in.packRest, found = findField(in.packRest, packedKeysField); found {
			in.pack.nextID++
			return key, in.pack.nextID - 1, newPack
		}
		in.packRest, in.packs, _ = findField(in.packs, packedGetsField)
		in.pack, newPack = decodePack(in.packRest), true
	}
}

// findField returns the content of the first field with that number, and what follows it.
func findField(data []byte, want protowire.Number) (content, rest []byte, found bool) {
	for {
		number, content, rest, ok := wire.NextField(data)
		if !ok || number == want {
			return content, rest, ok
		}
		data = rest
	}
}

var packedFields = new(cachev1.PackedGets).ProtoReflect().Descriptor().Fields()

// decodePack decodes the known fields of a PackedGets other than its keys.
func decodePack(data []byte) (p pack) {
	var fields cachev1.PackedGets
	for len(data) > 0 {
		number, _, rest, _ := wire.NextField(data)
		if number != packedKeysField && packedFields.ByNumber(number) != nil {
			if err := fields.UnmarshalVTUnsafe(data[:len(data)-len(rest)]); err != nil {
				p.err = invalidMessage(err)
			}
		}
		data = rest
	}
	p.nextID, p.consistency, p.failFast, p.track = fields.FirstId, fields.Consistency, fields.FailFast, fields.Track
	p.headers = traceHeaders{parent: fields.Traceparent, state: fields.Tracestate}
	if fields.Timeout != nil && p.err == nil {
		p.timeout, p.err = fields.Timeout.AsDuration(), checkPositive(field{name: "timeout"}, fields.Timeout)
	}
	return p
}
