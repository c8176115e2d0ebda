package service

import (
	"context"
	"errors"
	"io"
	"strings"
	"sync/atomic"

	"google.golang.org/grpc/metadata"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/service/tracking"
)

// A stream is one Multiplex RPC. One goroutine receives messages and splits them
// into batches of calls, a worker goroutine runs each batch, and the handler's
// own goroutine sends the replies.
type stream struct {
	service *Service
	rpc     *admission.RPC
	ctx     context.Context
	flow    *flowControl
	// capacity is the most memory that the stream can hold.
	capacity int64
	cancels  cancellations
	// stepped counts the running calls of a steppedRPC.
	stepped atomic.Int32
	// draining ends when the stream is to be replaced.
	draining     context.Context
	beginToDrain context.CancelFunc
	// takesGoodbye says that the caller has listed the feature "goodbye".
	takesGoodbye bool
	// takesKeepTimes says that it has listed "tracking". tracked is nil unless the server allows that too.
	takesKeepTimes bool
	tracked        *tracking.Stream
	trackedAs      atomic.Pointer[access.Caller]

	// These belong to the receiving goroutine.
	caller        *access.Caller
	callerChanged <-chan struct{}
}

func (s *Service) newStream(ctx context.Context) *stream {
	rpc := admission.From(ctx)
	draining, beginToDrain := context.WithCancel(context.Background())
	return &stream{
		draining: draining, beginToDrain: beginToDrain,
		service: s, rpc: rpc, ctx: ctx, capacity: rpc.Bytes.Capacity(),
		flow:         newFlowControl(int(max(1, s.config.Limits.InflightCalls/2)), &rpc.Bytes),
		cancels:      cancellations{bytes: &rpc.Bytes},
		takesGoodbye: listsFeature(ctx, "goodbye"),
	}
}

// featuresHeader lists, in a response, what a caller may send. In a request, it lists
// what the caller understands.
const featuresHeader = "slotgate-features"

func (s *Service) features() metadata.MD {
	features := "packed-gets,call-traces,execute,all-calls,cancel,goodbye,batch-leases,increment-if-present"
	if s.config.Tracking != nil {
		features += ",tracking"
	}
	return metadata.Pairs(featuresHeader, features)
}

func listsFeature(ctx context.Context, feature string) bool {
	for name := range strings.SplitSeq(strings.Join(metadata.ValueFromIncomingContext(ctx, featuresHeader), ","), ",") {
		if strings.TrimSpace(name) == feature {
			return true
		}
	}
	return false
}

// Multiplex implements CacheService.
func (s *Service) Multiplex(out cachev1.CacheService_MultiplexServer) error {
	defer s.Stats.Streams.Add(-1)
	if s.Stats.Streams.Add(1) > s.config.Limits.InflightCalls {
		return errTooManyCalls
	}
	if ofCaller := s.Stats.of(s.callerOf(out.Context())); ofCaller != nil {
		ofCaller.Streams.Add(1)
		defer ofCaller.Streams.Add(-1)
	}
	if err := out.SendHeader(s.features()); err != nil {
		return err
	}
	ctx, cancel := context.WithCancel(out.Context())
	defer cancel()
	st := s.newStream(ctx)
	defer st.flow.abort(context.Canceled)
	defer st.startTracking()()
	defer st.watch()()

	go st.runRecovering(func() {
		st.flow.close(st.receive())
		st.rpc.Discard()
	})
	for {
		replies, ending := st.flow.nextReplies()
		if replies == nil {
			// DRAINING says that calls without a reply never started. So it must not
			// be sent, counted or logged unless all replies have been delivered.
			st.rpc.Flush()
			if ctx.Err() != nil {
				return ctx.Err()
			} else if errors.Is(ending, io.EOF) {
				return nil
			}
			return ending
		}
		if err := st.send(out, replies); err != nil {
			return err
		}
	}
}

// runRecovering runs part, and aborts the stream if it panics. The recovery
// interceptor covers only the handler's goroutine.
func (st *stream) runRecovering(part func()) {
	defer func() {
		if cause := recover(); cause != nil {
			st.flow.abort(st.service.recovered(cause))
		}
	}()
	part()
}

// receive starts the calls of each message, and returns why it can start no more.
func (st *stream) receive() error {
	for {
		data, arrived, err := st.rpc.Receive(st.service.config.Limits.requestLimit())
		if err != nil {
			return err
		}
		if err := st.startCalls(newInbound(data, arrived, st.rpc)); err != nil {
			return err
		}
	}
}

// startCalls starts the calls of a message, as fast as flow control allows.
func (st *stream) startCalls(in *inbound) error {
	defer in.release()
	if err := in.count(&st.cancels); err != nil {
		return err
	}
	for in.left() > 0 {
		room, err := st.awaitRoom()
		if err != nil {
			return err
		}
		if err := st.identify(); err != nil {
			return err
		}
		b := st.newBatch(in, min(room, in.left()))
		if err := st.flow.start(b.size); err != nil {
			b.Release()
			return err
		}
		if err := st.dispatch(b); err != nil {
			return err
		}
	}
	return nil
}

// awaitRoom returns how many calls may start, once any may.
func (st *stream) awaitRoom() (room int, err error) {
	if room = st.flow.room(); room > 0 {
		return room, nil
	}
	if refused := st.rpc.WhilePaused(func() { room, err = st.flow.awaitRoom() }); refused != nil {
		return 0, refused
	}
	return room, err
}

// identify keeps st.caller current, so that new rules apply to the next call.
func (st *stream) identify() (err error) {
	callers := st.service.config.Callers
	if callers == nil {
		return nil
	}
	if changed := callers.Changed(); changed != st.callerChanged {
		st.callerChanged = changed
		st.caller, err = callers.CallerOf(*credentialOf(st.ctx))
	}
	return err
}

// dispatch hands b to a worker, or answers its calls with their refusal.
func (st *stream) dispatch(b *callBatch) error {
	if b.refusal == nil {
		if st.rpc.StartWorker() {
			st.service.workers.run(b)
			return nil
		}
		b.refusal = admission.ErrTooManyStreams
	}
	charged := b.heldBytes > 0
	b.run()
	if charged {
		return nil
	}
	// There was no room even for these refusals, so they must be written before more are made.
	return st.rpc.WhilePaused(st.rpc.Flush)
}
