package service

import (
	"context"
	"errors"
	"io"
	"math/rand/v2"
	"time"

	"google.golang.org/grpc"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/service/access"
)

// A stream is one Multiplex RPC. One goroutine receives and starts calls, one
// carries each callBatch of them, and the handler's own sends the replies.
type stream struct {
	service *Service
	grpc    grpc.ServerStream
	ctx     context.Context
	// bytes keeps one stream from taking all of the server's.
	bytes budget.Pool
	flow  *flowControl
	// idle hands a callBatch to a goroutine that has carried one before.
	idle chan *callBatch

	// Of the receiving goroutine.
	caller        *access.Caller
	callerChanged <-chan struct{}
}

func (s *Service) newStream(ctx context.Context, rpc grpc.ServerStream) *stream {
	st := &stream{service: s, grpc: rpc, ctx: ctx, idle: make(chan *callBatch)}
	st.bytes.Limit, st.bytes.Parent = s.bytes.Limit/2, &s.bytes
	st.flow = newFlowControl(int(max(1, s.calls.Limit/2)), &st.bytes)
	return st
}

// Multiplex implements CacheService.
func (s *Service) Multiplex(rpc cachev1.CacheService_MultiplexServer) error {
	defer s.Stats.Streams.Add(-1)
	if s.Stats.Streams.Add(1) > s.calls.Limit {
		return errTooManyCalls
	}
	ctx, cancel := context.WithCancel(rpc.Context())
	defer cancel()
	st := s.newStream(ctx, rpc)
	defer st.flow.abort(context.Canceled)

	go st.runRecovering(st.receive)
	go st.runRecovering(st.watch)
	for {
		replies, ending := st.flow.nextReplies()
		if replies == nil {
			if errors.Is(ending, io.EOF) {
				return nil
			}
			return ending
		}
		if err := rpc.SendMsg(wireOut(replies)); err != nil {
			return err
		}
	}
}

// runRecovering runs part, and then closes the stream to new calls with its error. The
// recovery interceptor cannot reach these goroutines.
func (st *stream) runRecovering(part func() error) {
	defer func() {
		if cause := recover(); cause != nil {
			st.flow.abort(st.service.recovered(cause))
		}
	}()
	if err := part(); err != nil {
		st.flow.close(err)
	}
}

// watch returns why the stream should end, other than by its client.
func (st *stream) watch() error {
	s := st.service
	var aged <-chan time.Time
	if age := s.config.Limits.StreamAge; age > 0 {
		aged = time.After(age + rand.N(age/10+1)) // Past the GOAWAY of its connection, most often.
	}
	for {
		var changed <-chan struct{}
		if s.config.Callers != nil {
			changed = s.config.Callers.Changed()
			if _, err := s.identify(st.ctx); err != nil {
				return err
			}
		}
		select {
		case <-changed:
		case <-aged:
			return errDraining
		case <-s.draining:
			return errDraining
		case <-st.ctx.Done():
			return st.ctx.Err()
		}
	}
}

func (st *stream) receive() error {
	for {
		var wire wireIn
		if err := st.grpc.RecvMsg(&wire); err != nil {
			return err
		}
		left := countFields(wire)
		for len(wire) > 0 {
			room := st.flow.await()
			if room == 0 {
				return nil
			}
			if err := st.identify(); err != nil {
				return err
			}
			b, rest, err := st.decodeBatch(wire, min(room, max(left, 1)))
			if err != nil {
				return err
			}
			if !st.flow.enter(len(b.calls)) {
				return nil
			}
			wire, left = rest, left-len(b.calls)
			st.start(b)
		}
	}
}

// identify keeps st.caller current, so that new rules hold for the next call.
func (st *stream) identify() (err error) {
	callers := st.service.config.Callers
	if callers == nil {
		return nil
	}
	if changed := callers.Changed(); changed != st.callerChanged {
		st.callerChanged = changed
		st.caller, err = st.service.identify(st.ctx)
	}
	return err
}

func (st *stream) start(b *callBatch) {
	b.admit()
	select {
	case st.idle <- b:
	default:
		go st.runRecovering(func() error { st.runWorker(b); return nil })
	}
}

// workerIdleTime is how long a goroutine waits for another callBatch. Its stack has
// grown to fit the work, which a new one's would have to do again.
const workerIdleTime = time.Second

func (st *stream) runWorker(b *callBatch) {
	timer := time.NewTimer(workerIdleTime)
	defer timer.Stop()
	for {
		b.run()
		timer.Reset(workerIdleTime)
		select {
		case b = <-st.idle:
		case <-timer.C:
			return
		case <-st.ctx.Done():
			return
		}
	}
}
