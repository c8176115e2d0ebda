package client_test

import (
	"bytes"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/client"
	"github.com/slotgate/slotgate/internal/testutil/testcluster"
	"github.com/slotgate/slotgate/test/conformance/scripted"
)

func TestWaitingCallsFillMessages(t *testing.T) {
	const callers = 200
	server := scripted.Start(t, scripted.Options{})
	server.Freeze()
	c, ctx := connect(t, server.Addr), patient(t)
	var running sync.WaitGroup
	for i := range callers {
		running.Go(func() {
			key := fmt.Sprint(i, strings.Repeat(".", 1000))
			equal(t, results(c.Get(ctx, key)), []byte(key), true, nil)
		})
	}
	testcluster.Eventually(t, "all calls to queue", func() bool { return c.Queued() == callers })
	server.Thaw()
	running.Wait()

	if sizes := server.MessageSizes(); len(sizes) != 4 || slices.Max(sizes) > 64<<10 {
		t.Errorf("200 KB of calls took messages of %v bytes, want 4 of at most 64 KiB", sizes)
	}
}

// The race detector sees any use of a caller's slice after its call returned.
func TestCallersThatTimeOutReuseTheirSlicesAndGetTheirOwnReplies(t *testing.T) {
	server := scripted.Start(t, scripted.Options{})
	c := connect(t, server.Addr)
	var running sync.WaitGroup
	for caller := range 16 {
		running.Go(func() {
			value := make([]byte, 64)
			for i := range 100 {
				ctx, cancel := context.WithTimeout(t.Context(), rand.N(2*time.Millisecond))
				key := fmt.Sprint(caller, ":", i)
				if got, _, err := c.Get(ctx, key); err == nil && string(got) != key {
					t.Errorf("asked for %s and got %s", key, got)
				}
				copy(value, key)
				_, _ = c.Set(ctx, key, value, 0)
				clear(value)
				cancel()
			}
		})
	}
	running.Wait()
	wantError(t, get(patient(t), c), codes.OK, noReason)
	for _, call := range server.Calls() {
		if set := call.GetSet(); !bytes.HasPrefix(set.GetValue(), set.GetKey()) {
			t.Errorf("%s arrived with the value %q", set.Key, set.Value)
		}
	}
}

func TestScriptThatIsNotUTF8IsNotSent(t *testing.T) {
	server := scripted.Start(t, scripted.Options{})
	_, err := connect(t, server.Addr).Eval(patient(t), client.Script{Source: "return '\xff'"}, nil)
	wantError(t, err, codes.InvalidArgument, cachev1.Reason_REASON_BAD_REQUEST)
	equal(t, results(len(server.Calls())), 0)
}

func TestReplyOfAnotherKindIsAnInternalError(t *testing.T) {
	server := scripted.Start(t, scripted.Options{Script: func(scripted.Call) (*cachev1.Reply, error) { return &cachev1.Reply{}, nil }})
	wantError(t, get(patient(t), connect(t, server.Addr)), codes.Internal, noReason)
}
