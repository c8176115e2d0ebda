package service

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/keyscan"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
)

func TestARepeatedKeyIsChargedForEachCopyInTheResponse(t *testing.T) {
	t.Parallel()
	const size, copies = 2 << 10, 2000
	s := newService(t, withSmallBudget)
	client, ctx := dial(t, s), t.Context()
	store(ctx, t, client, "k", size)
	request := &cachev1.MGetRequest{Keys: slices.Repeat(byteKeys("k"), copies)}
	if response, err := client.MGet(ctx, request); len(response.GetItems()) != copies {
		t.Fatalf("on an idle server: %v", err)
	}

	const taken = smallBudget / 2 // As if by other callers.
	s.admission.Bytes().Force(taken)
	wantReason(t, errorOf(client.MGet(ctx, request)), "OVERLOADED", "")
	request.Keys = request.Keys[:copies*2/3]
	stream := multiplex(ctx, t, client, &cachev1.MultiplexRequest{Calls: []*cachev1.Call{{Request: &cachev1.Call_Mget{Mget: request}}}})
	if got := answersOf(t, stream, 1)[0]; got != "OVERLOADED" || stream.CloseSend() != nil {
		t.Errorf("on Multiplex: got %s", got)
	}
	request.AllowPartial = true
	response, err := client.MGet(ctx, request)
	if err != nil {
		t.Fatal(err)
	}
	first, last := response.Items[0], response.Items[len(response.Items)-1]
	if len(first.Value) != size || last.Error.GetReason() != cachev1.Reason_REASON_OVERLOADED {
		t.Errorf("with allow_partial: the first item has %d bytes, and the last the error %v", len(first.Value), last.Error)
	}
	s.admission.Bytes().Release(taken)
	awaitNothingHeld(t, s)
}

func TestTheKeysOfAScanAreChargedWhileItRuns(t *testing.T) {
	t.Parallel()
	const keys, keySize = 400, 1000
	node := testcluster.Standalone(t, testcluster.Options{})
	s := newServiceFor(t, node)
	for i := range keys {
		node.Do("SET", fmt.Sprint(i, strings.Repeat("k", keySize)), "")
	}
	p := s.newPage(openRPC(t, s))
	defer p.release()
	cursor, _ := keyscan.DecodeCursor(nil, nil)
	scanner := keyscan.Scanner{Cluster: s.config.Router.Cluster(), Send: p.sendToNode}
	var reserved int64
	limits := keyscan.Limits{Keys: keys / 4, Bytes: maxPageBytes, Deadline: p.first.Deadline, Reserve: func(int64) error { return errTooManyBytes }}
	if _, err := scanner.Page(t.Context(), cursor, limits); !errors.Is(err, errTooManyBytes) {
		t.Errorf("without room: got %v", err)
	}

	// The cursor has not passed the keys for which there was no room.
	limits.Reserve = func(n int64) error { reserved += n; return nil }
	listed := 0
	for !cursor.Done() {
		page, err := scanner.Page(t.Context(), cursor, limits)
		if err != nil {
			t.Fatal(err)
		}
		listed += len(page)
	}
	if listed < keys || reserved < keys*keySize {
		t.Errorf("listed %d keys, and reserved %d bytes", listed, reserved)
	}
	if page, _, err := p.list(t.Context(), nil, nil, keys); err != nil || heldBytes(s) < int64(len(page))*keySize {
		t.Errorf("%d bytes are charged for %d keys: %v", heldBytes(s), len(page), err)
	}
}
