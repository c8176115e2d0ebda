package client

import (
	"context"
	"fmt"
	"sync/atomic"
	"time"

	"golang.org/x/sync/singleflight"
	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
)

const (
	// messagesPerTurn is how many messages a server gets before the next one is
	// used. Using one server at a time keeps the batches as large as possible.
	messagesPerTurn = 256
	// maxSilence is how long a server may send nothing before it is probed.
	// gRPC's keepalive would take 15 s to notice a frozen server.
	maxSilence = 500 * time.Millisecond
)

var errSilent = &Error{Code: codes.Unavailable, Message: "the server stopped answering"}

// A turn is a period in which all new calls go to one server.
type turn struct {
	address  string
	started  time.Time
	heard    atomic.Int64 // when the server last sent something, as a time.Duration since started
	messages atomic.Int64
	over     <-chan struct{} // closed by end, or when the client is closed
	end      context.CancelFunc
}

func (t *turn) heardFrom() { t.heard.Store(int64(time.Since(t.started))) }

func (t *turn) silence() time.Duration { return time.Since(t.started) - time.Duration(t.heard.Load()) }

func (t *turn) isOver() bool {
	select {
	case <-t.over:
		return true
	default:
		return false
	}
}

// A pool decides which of the target's servers gets new calls. A server gets a
// turn only after it has answered a probe.
type pool struct {
	ctx  context.Context // ends when the client is closed
	conn *grpc.ClientConn
	// connections is set by the balancer, on the first RPC.
	connections atomic.Pointer[connections]
	current     atomic.Pointer[turn]
	// probing lets concurrent callers share probes, which outlast their deadlines.
	probing singleflight.Group
}

// currentTurn returns a turn that is usable, and starts one if necessary.
func (p *pool) currentTurn(ctx context.Context) (*turn, *Error) {
	t := p.current.Load()
	if t != nil && p.usable(ctx, t) {
		return t, nil
	}
	if ctx.Err() == nil {
		select {
		case r := <-p.startTurnAfter(t):
			if r.Err != nil {
				return nil, p.connectionError(r.Err)
			}
			return r.Val.(*turn), nil
		case <-ctx.Done():
		}
	}
	if p.ctx.Err() != nil {
		return nil, closedError()
	}
	return nil, unsentError(ctx.Err())
}

// countMessage notes a message of t. After enough of them it starts the next
// turn in the background; t continues until another server has answered.
func (p *pool) countMessage(t *turn) {
	if t.messages.Add(1)%messagesPerTurn == 0 {
		p.startTurnAfter(t)
	}
}

// startTurnAfter replaces previous, which may be nil, with a turn of the next
// server that answers. Its result is that turn.
func (p *pool) startTurnAfter(previous *turn) <-chan singleflight.Result {
	return p.probing.DoChan("next", func() (any, error) {
		if t := p.current.Load(); t != previous && !t.isOver() {
			return t, nil
		}
		var last string
		if previous != nil {
			last = previous.address
		}
		address, err := p.firstToAnswer(func(ready []string) []string { return after(ready, last) })
		if err != nil {
			return nil, err
		}
		ctx, end := context.WithCancel(p.ctx)
		t := &turn{address: address, started: time.Now(), over: ctx.Done(), end: end}
		if replaced := p.current.Swap(t); replaced != nil {
			replaced.end()
		}
		return t, nil
	})
}

// usable reports whether new calls may be sent in t. It may wait for a probe.
func (p *pool) usable(ctx context.Context, t *turn) bool {
	return !t.isOver() && !p.frozen(ctx, t) && !t.isOver() && ctx.Err() == nil
}

// frozen reports whether t's server is silent while another answers, and if so
// ends t. It returns false if ctx ends first.
func (p *pool) frozen(ctx context.Context, t *turn) bool {
	if t.silence() < maxSilence || !p.hasOtherThan(t.address) {
		return false
	}
	verdict := p.probing.DoChan(fmt.Sprintf("%p", t), func() (any, error) {
		first, err := p.firstToAnswer(func(ready []string) []string { return startingWith(ready, t.address) })
		switch {
		case err != nil:
			return false, nil //nolint:nilerr // no other server answers either
		case first == t.address:
			t.heardFrom()
			return false, nil
		}
		t.end()
		return true, nil
	})
	select {
	case r := <-verdict:
		return r.Val.(bool)
	case <-ctx.Done():
		return false
	}
}

// watch calls onFrozen whenever calls are waiting for t's server and it is found
// frozen. It returns when ctx ends.
func (p *pool) watch(ctx context.Context, t *turn, waiting func() bool, onFrozen func()) {
	ticker := time.NewTicker(maxSilence / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if waiting() && p.frozen(ctx, t) {
				onFrozen()
			}
		case <-ctx.Done():
			return
		}
	}
}

// connectionError converts the error of an RPC that reached no server.
func (p *pool) connectionError(err error) *Error {
	if p.ctx.Err() != nil {
		return closedError()
	}
	e, _ := statusError(err)
	return e
}
