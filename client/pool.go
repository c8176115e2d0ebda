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
	// messagesPerServer is how many messages a server gets before the next one is
	// used. Using one server at a time keeps the batches as large as possible.
	messagesPerServer = 256
	// maxSilence is how long a server may send nothing before it is probed.
	// gRPC's keepalive would take 15 s to notice a frozen server.
	maxSilence = 500 * time.Millisecond
)

var errSilent = &Error{Code: codes.Unavailable, Message: "the server stopped answering"}

// A selection is the choice of one server for all new calls. It lasts until another
// server is selected or this one fails.
type selection struct {
	address  string
	started  time.Time
	heard    atomic.Int64 // when the server last sent something, as a time.Duration since started
	messages atomic.Int64
	over     <-chan struct{} // closed by end, or when the client is closed
	end      context.CancelFunc
}

func (s *selection) heardFrom() { s.heard.Store(int64(time.Since(s.started))) }

func (s *selection) silence() time.Duration {
	return time.Since(s.started) - time.Duration(s.heard.Load())
}

func (s *selection) isOver() bool {
	select {
	case <-s.over:
		return true
	default:
		return false
	}
}

// A pool decides which of the target's servers gets new calls. A server is
// selected only after it has answered a probe.
type pool struct {
	ctx  context.Context // ends when the client is closed
	conn *grpc.ClientConn
	// connections is set by the balancer, on the first RPC.
	connections atomic.Pointer[connections]
	current     atomic.Pointer[selection]
	// probing lets concurrent callers share probes, which outlast their deadlines.
	probing singleflight.Group
}

// selected returns a selection that is usable, and makes one if necessary.
func (p *pool) selected(ctx context.Context) (*selection, *Error) {
	s := p.current.Load()
	if s != nil && p.usable(ctx, s) {
		return s, nil
	}
	if ctx.Err() == nil {
		select {
		case r := <-p.selectAfter(s):
			if r.Err != nil {
				return nil, p.connectionError(r.Err)
			}
			return r.Val.(*selection), nil
		case <-ctx.Done():
		}
	}
	if p.ctx.Err() != nil {
		return nil, closedError()
	}
	return nil, unsentError(ctx.Err())
}

// countMessage notes a message to s's server. After enough of them it selects the
// next server in the background; s continues until that one has answered.
func (p *pool) countMessage(s *selection) {
	if s.messages.Add(1)%messagesPerServer == 0 {
		p.selectAfter(s)
	}
}

// selectAfter replaces previous, which may be nil, with a selection of the next
// server that answers. Its result is that selection.
func (p *pool) selectAfter(previous *selection) <-chan singleflight.Result {
	return p.probing.DoChan("next", func() (any, error) {
		if s := p.current.Load(); s != previous && !s.isOver() {
			return s, nil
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
		s := &selection{address: address, started: time.Now(), over: ctx.Done(), end: end}
		if replaced := p.current.Swap(s); replaced != nil {
			replaced.end()
		}
		return s, nil
	})
}

// usable reports whether new calls may be sent to s's server. It may wait for a probe.
func (p *pool) usable(ctx context.Context, s *selection) bool {
	return !s.isOver() && !p.frozen(ctx, s) && !s.isOver() && ctx.Err() == nil
}

// frozen reports whether s's server is silent while another answers, and if so
// ends s. It returns false if ctx ends first.
func (p *pool) frozen(ctx context.Context, s *selection) bool {
	if s.silence() < maxSilence || !p.hasOtherThan(s.address) {
		return false
	}
	verdict := p.probing.DoChan(fmt.Sprintf("%p", s), func() (any, error) {
		first, err := p.firstToAnswer(func(ready []string) []string { return startingWith(ready, s.address) })
		switch {
		case err != nil:
			return false, nil //nolint:nilerr // no other server answers either
		case first == s.address:
			s.heardFrom()
			return false, nil
		}
		s.end()
		return true, nil
	})
	select {
	case r := <-verdict:
		return r.Val.(bool)
	case <-ctx.Done():
		return false
	}
}

// watch calls onFrozen whenever calls are waiting for s's server and it is found
// frozen. It returns when ctx ends.
func (p *pool) watch(ctx context.Context, s *selection, waiting func() bool, onFrozen func()) {
	ticker := time.NewTicker(maxSilence / 2)
	defer ticker.Stop()
	for {
		select {
		case <-ticker.C:
			if waiting() && p.frozen(ctx, s) {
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
