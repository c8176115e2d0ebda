package service

import (
	"errors"
	"io"
	"testing"
	"testing/synctest"

	"google.golang.org/grpc/mem"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/service/wire"
)

func repliesOf(calls, size int) encodedReplies {
	return encodedReplies{message: wire.Message{make(mem.SliceBuffer, size)}, held: size, calls: calls}
}

func TestHowManyCallsMayStart(t *testing.T) {
	const maxCalls, firstCalls = 500, 10
	const limit = 2 * firstCalls * (initialReplySize + callBytes)
	for name, tc := range map[string]struct {
		events func(*flowControl)
		want   int
	}{
		"at first, as many as fit with large replies": {func(*flowControl) {}, firstCalls},
		"started calls take room":                     {func(f *flowControl) { f.calls = 4 }, firstCalls - 4},
		"stalled calls give it back":                  {func(f *flowControl) { f.calls = 4; f.stall(3) }, firstCalls - 1},
		"stalled calls count towards the maximum":     {func(f *flowControl) { f.calls = maxCalls; f.stall(maxCalls) }, 0},
		"small replies allow more":                    {func(f *flowControl) { f.calls = 16; f.answer(repliesOf(16, 160)) }, maxCalls},
		"huge replies allow one":                      {func(f *flowControl) { f.replySize = limit }, 1},
		"unsent replies allow none":                   {func(f *flowControl) { f.calls = 1; f.answer(repliesOf(1, maxUnsent)) }, 0},
		"a nearly full stream allows none":            {func(f *flowControl) { f.calls = 1; f.bytes.Force(limit - 1) }, 0},
		"unless no call would ever make room":         {func(f *flowControl) { f.bytes.Force(limit - 1) }, firstCalls},
		"a nearly full server allows fewer":           {func(f *flowControl) { f.bytes.Parent.Force(2*limit - limit/2) }, firstCalls / 2},
	} {
		f := newFlowControl(maxCalls, &budget.Pool{Limit: limit, Parent: &budget.Pool{Limit: 2 * limit}})
		if tc.events(f); f.room() != tc.want {
			t.Errorf("%s: got %d, want %d", name, f.room(), tc.want)
		}
	}
}

func TestCallsResumeWhenTheClientReads(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		f := newFlowControl(10, &budget.Pool{Limit: 1 << 30})
		f.calls = 1
		f.answer(repliesOf(1, maxUnsent))
		room := make(chan int, 1)
		go func() { n, _ := f.awaitRoom(); room <- n }()
		if synctest.Wait(); len(room) > 0 {
			t.Fatal("calls started while replies were unsent")
		}
		if _, err := f.nextReplies(); err != nil || <-room != 10 {
			t.Errorf("calls did not resume: %v", err)
		}
	})
}

func TestAClosedStreamSendsAllItsRepliesInMessagesOfBoundedSize(t *testing.T) {
	f := newFlowControl(10, &budget.Pool{Limit: 1 << 30})
	if err := f.start(4); err != nil {
		t.Fatal(err)
	}
	f.close(errDraining)
	f.close(io.EOF)
	if err := f.start(1); !errors.Is(err, errDraining) {
		t.Errorf("a call started after the end: %v", err)
	}
	for _, size := range []int{100, 200, maxMessageSize, 2 * maxMessageSize} {
		f.answer(repliesOf(1, size))
	}
	for _, want := range []int{300, maxMessageSize, 2 * maxMessageSize} {
		if message, err := f.nextReplies(); mem.BufferSlice(message).Len() != want {
			t.Errorf("got %d bytes and %v, want %d", mem.BufferSlice(message).Len(), err, want)
		}
	}
	if message, err := f.nextReplies(); message != nil || !errors.Is(err, errDraining) {
		t.Errorf("the stream ended with %v, want the first reason", err)
	}
}

type freedBytes int

func (n *freedBytes) Freed(capacity int) { *n += freedBytes(capacity) }

func TestAnAbortedStreamFreesItsRepliesAndDoesNotSayDraining(t *testing.T) {
	f := newFlowControl(10, &budget.Pool{Limit: 1 << 30})
	var freed freedBytes
	answer := func() { f.answer(encodedReplies{message: wire.NewBuffer(10, 4096).Message(&freed), calls: 1}) }
	f.calls = 2
	answer()
	f.close(errDraining)
	f.abort(errPanic)
	answer()
	if message, err := f.nextReplies(); message != nil || !errors.Is(err, errPanic) || freed != 2*4096 {
		t.Errorf("the stream ended with %v, and freed %d bytes", err, freed)
	}
}
