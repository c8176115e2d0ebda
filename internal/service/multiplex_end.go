package service

import (
	"context"
	"maps"
	"math"
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/service/access"
)

// goodbyeGrace is how long a stream may stay open after goodbye.
const goodbyeGrace = time.Second

var errEvicted = newStatusError(cachev1.Reason_REASON_DRAINING,
	"the stream was idle, and another client needed its memory (--max-inflight-bytes): calls without a reply were not started")

// watch makes the stream end when the server wants it to. It uses no goroutine, which
// would add to the memory of every idle client.
func (st *stream) watch() (stop func()) {
	s := st.service
	stopClosing := context.AfterFunc(st.ctx, func() { st.flow.close(st.ctx.Err()) })
	st.rpc.OnEviction(func() { st.flow.close(errEvicted) })
	aged := time.AfterFunc(st.lifetime(), st.drain)
	s.streams.add(st)
	return func() {
		s.streams.remove(st)
		stopClosing()
		aged.Stop()
	}
}

// lifetime returns how long it takes until the stream is old, or its token expires.
func (st *stream) lifetime() time.Duration {
	left := time.Duration(math.MaxInt64)
	if age := st.service.config.Limits.StreamAge; age > 0 {
		left = age + rand.N(age/10+1) // Usually after its connection's GOAWAY.
	}
	if expires := credentialOf(st.ctx).Expires; !expires.IsZero() {
		left = min(left, time.Until(expires))
	}
	return left
}

// drain ends the stream with DRAINING. A caller that takes goodbye gets time to leave first.
func (st *stream) drain() {
	defer st.beginToDrain()
	if !st.takesGoodbye {
		st.flow.close(errDraining)
		return
	}
	st.notify(&cachev1.MultiplexResponse{Goodbye: true})
	time.AfterFunc(goodbyeGrace, func() { st.flow.close(errDraining) })
}

// notify queues a message that answers no call.
func (st *stream) notify(response *cachev1.MultiplexResponse) {
	st.flow.answer(st.encode(response, 0))
}

// checkCaller applies a change of the callers file. It ends the stream if its credential is no longer valid.
func (st *stream) checkCaller() {
	if caller, err := st.service.config.Callers.CallerOf(*credentialOf(st.ctx)); err != nil {
		st.flow.close(err)
	} else {
		st.dropIfRightsChanged(caller)
	}
}

// A streamSet is the open streams of a Service.
type streamSet struct {
	mu      sync.Mutex // guards the rest
	open    map[*stream]struct{}
	drained bool
	// emptied, if not nil, stops the goroutine that follows the callers file.
	emptied chan struct{}
}

func (set *streamSet) add(st *stream) {
	callers := st.service.config.Callers
	set.mu.Lock()
	if len(set.open) == 0 {
		set.open = map[*stream]struct{}{}
	}
	if callers != nil && set.emptied == nil {
		set.emptied = make(chan struct{})
		go set.checkCallers(callers, callers.Changed(), set.emptied)
	}
	set.open[st] = struct{}{}
	drained := set.drained
	set.mu.Unlock()

	if drained {
		st.drain()
	}
	if callers != nil { // The file may have changed since the stream was authenticated.
		st.checkCaller()
	}
}

func (set *streamSet) remove(st *stream) {
	set.mu.Lock()
	defer set.mu.Unlock()
	delete(set.open, st)
	if len(set.open) == 0 && set.emptied != nil {
		close(set.emptied)
		set.emptied = nil
	}
}

func (set *streamSet) all() []*stream {
	set.mu.Lock()
	defer set.mu.Unlock()
	return slices.Collect(maps.Keys(set.open))
}

// checkCallers checks every stream after each change of the callers file.
func (set *streamSet) checkCallers(callers *access.Registry, changed, stop <-chan struct{}) {
	for {
		select {
		case <-changed:
		case <-stop:
			return
		}
		changed = callers.Changed()
		for _, st := range set.all() {
			st.checkCaller()
		}
	}
}

// drain drains the open streams, and all later ones.
func (set *streamSet) drain() {
	set.mu.Lock()
	set.drained = true
	set.mu.Unlock()
	for _, st := range set.all() {
		st.drain()
	}
}
