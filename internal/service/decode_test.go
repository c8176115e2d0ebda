package service

import (
	"slices"
	"testing"

	"google.golang.org/protobuf/encoding/protowire"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// invalidField returns a field whose number is out of range. The generated
// decoders drop its high bits, and take it for the field with that number.
func invalidField(number uint64, content []byte) []byte {
	return protowire.AppendBytes(protowire.AppendVarint(nil, (1<<32|number)<<3|uint64(protowire.BytesType)), content)
}

func TestAMessageThatCannotBeMeasuredIsABadRequest(t *testing.T) {
	t.Parallel()
	const keysField, setField = 1, 4
	s := newService(t)
	client := dial(t, s)
	mget := new(cachev1.MGetRequest)
	mget.ProtoReflect().SetUnknown(slices.Repeat(invalidField(keysField, []byte("k")), 3))
	wantReason(t, errorOf(client.MGet(t.Context(), mget)), "BAD_REQUEST", "not a valid message")

	getThenSet := getCall(1, "k")
	getThenSet.ProtoReflect().SetUnknown(invalidField(setField, nil))
	setThenGet := &cachev1.Call{Id: 2, Request: &cachev1.Call_Set{Set: new(cachev1.SetRequest)}}
	setThenGet.ProtoReflect().SetUnknown(invalidField(getField, nil))
	nested := &cachev1.Call{Id: 3, Request: &cachev1.Call_Mget{Mget: mget}}
	request := &cachev1.MultiplexRequest{Calls: []*cachev1.Call{getThenSet, setThenGet, nested, getCall(4, "k")}}
	got := answersOf(t, multiplex(t.Context(), t, client, request), len(request.Calls))
	if got[1] != "BAD_REQUEST" || got[2] != "BAD_REQUEST" || got[3] != "BAD_REQUEST" || got[4] != "ok" {
		t.Errorf("on Multiplex: got %v", got)
	}
}
