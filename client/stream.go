package client

import (
	"context"
	"maps"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
)

// features is a set of the optional parts of Multiplex.
type features uint8

const (
	packedGets features = 1 << iota
	execute
	allCalls
	cancelIDs
	tracking
	batchLeases
)

const featuresHeader = "slotgate-features"

var featureNamed = map[string]features{
	"packed-gets": packedGets, "execute": execute, "all-calls": allCalls, "cancel": cancelIDs, "tracking": tracking, "batch-leases": batchLeases,
}

func parseFeatures(header []string) (listed features) {
	for name := range strings.SplitSeq(strings.Join(header, ","), ",") {
		listed |= featureNamed[strings.TrimSpace(name)]
	}
	return listed
}

// pingID is the id of a stream's own pings, of which only one is unanswered at a time.
const pingID = 0

func newPing() *cachev1.Call {
	return &cachev1.Call{Id: pingID, Request: &cachev1.Call_Ping{Ping: new(cachev1.PingRequest)}}
}

// A stream is one Multiplex RPC on a connection of its own, and the calls that await a reply on it.
type stream struct {
	conn *grpc.ClientConn
	rpc  grpc.ClientStream
	// ctx ends with the stream. It replaces rpc.Context, which would stop gRPC
	// from reopening a stream that a server refused before reading it.
	ctx      context.Context
	cancel   context.CancelFunc
	address  string
	features features
	received atomic.Int64 // bytes of the connection, since the last check
	woken    chan struct{}
	sending  sync.Mutex // held from when a message is made until it is sent

	// The dispatcher's mutex guards the rest.
	lastID uint64
	// pending has an entry for each call that is not answered. It is nil if its caller has left.
	pending map[uint64]*call
	awaited int // the entries that are not nil
	// What the next message holds besides calls.
	cancels   []uint64
	wantsPing bool

	batch    []*call // kept for its capacity
	lastSize int     // calls in the last message
	pinged   bool    // a ping is not answered
	retired  bool    // it takes no more calls
	ended    bool
	heard    time.Time
	// cache is nil unless this stream fills the local cache. The last ping that was answered
	// allows its use for trust, from trustedSince on.
	cache                  *localCache
	pingSent, trustedSince time.Time
	trust                  time.Duration
	// quiet counts the checks since anything arrived, while it was waiting.
	quiet, uploadChecks int
}

func (s *stream) wake() {
	select {
	case s.woken <- struct{}{}:
	default:
	}
}

// isWaiting reports whether the server owes the stream a reply, or its end.
func (s *stream) isWaiting() bool { return len(s.pending) > 0 || s.pinged || s.retired }

// hasOneCaller reports whether the calls come one at a time, so that there is nothing to batch.
func (s *stream) hasOneCaller() bool { return s.lastSize <= 1 && !s.isWaiting() }

func (s *stream) ping() {
	if !s.pinged && !s.retired {
		s.pinged, s.wantsPing = true, true
		s.wake()
	}
}

// cancelCall tells the server that a reply is no longer wanted.
func (s *stream) cancelCall(id uint64) {
	if s.features&cancelIDs != 0 && !s.retired {
		s.cancels = append(s.cancels, id)
		s.wake()
	}
}

// register returns the next message, which may be empty, and records that its calls await
// replies. It may reorder batch.
func (s *stream) register(batch []*call, now time.Time) encoded {
	request := newRequest(batch, s.lastID+1, s.features, now)
	for _, c := range batch {
		s.await(c)
		c.sent = now
		if c.tracked && s.cache != nil {
			s.cache.mark(c)
		}
	}
	if s.wantsPing {
		request.Calls, s.pingSent = append(request.Calls, newPing()), now
	}
	request.CancelIds, s.cancels, s.wantsPing = s.cancels, nil, false
	message, _ := request.MarshalVT() // It cannot fail.
	if len(batch) > 0 {
		s.lastSize, s.uploadChecks = len(batch), max(s.uploadChecks, min(len(message)/uploadPerCheck, maxUploadChecks))
	}
	return message
}

func (s *stream) await(c *call) {
	s.lastID++
	s.awaited++
	c.stream, c.message.Id, s.pending[s.lastID] = s, s.lastID, c
}

func (s *stream) send(message encoded) {
	if len(message) > 0 {
		_ = s.rpc.SendMsg(message) // The receiver gets the cause, and fails the calls.
	}
}

// take ends the wait for a reply. It returns the call with that id, or nil if none awaits it.
func (s *stream) take(id uint64) *call { return s.takeHit(id, nil, 0) }

// takeHit is take for a Get whose value the local cache may keep for a time.
func (s *stream) takeHit(id uint64, value []byte, keep time.Duration) *call {
	c := s.pending[id]
	delete(s.pending, id)
	if c != nil {
		s.cache.unmark(c, value, keep)
		c.stream = nil
		s.awaited--
	}
	return c
}

// abandon ends the wait for a reply that may still come.
func (s *stream) abandon(c *call) *call {
	s.take(c.message.Id)
	s.pending[c.message.Id], c.mayHaveRun = nil, c.effect != read
	return c
}

// deliver gives each reply of message to the call that awaits it. It reports whether the server is draining.
func (s *stream) deliver(message *cachev1.MultiplexResponse, q *queue) (draining bool) {
	s.cache.drop(message.ChangedKeys...)
	if message.DropAll {
		s.cache.dropAll()
	}
	for _, reply := range message.Replies {
		switch c, failure := s.take(reply.Id), reply.GetError(); {
		case reply.Id == pingID:
			s.pingAnswered(reply)
		case c == nil:
		case failure == nil || c.isPing(): // An older server answers a ping with an error.
			c.result <- result{reply: reply}
		case failure.Reason == cachev1.Reason_REASON_DRAINING:
			draining = true
			q.retry(c, replyError(failure), false)
		case c.failFast: // The error of one key of an MGetPartial.
			c.result <- result{reply: reply, err: replyError(failure)}
		default: // The server has already retried until the call's deadline was near.
			c.fail(replyError(failure))
		}
	}
	for i, id := range append(message.HitIds, message.MissIds...) {
		value, keep := hitOf(message, i)
		switch c := s.takeHit(id, value, keep); {
		case c == nil:
		case c.message.GetGet() == nil || len(message.HitIds) != len(message.HitValues):
			c.fail(wrongReply(c.effect))
		default:
			c.result <- result{value: value}
		}
	}
	s.heard, s.quiet = time.Now(), 0
	if len(s.pending) == 0 {
		s.uploadChecks = 0
	}
	return draining || message.Goodbye
}

// hitOf returns the value of a message's ith hit, and how long it may be kept. Past the hits, the value is nil.
func hitOf(message *cachev1.MultiplexResponse, i int) (value []byte, keep time.Duration) {
	if i >= len(message.HitIds) || len(message.HitValues) != len(message.HitIds) {
		return nil, 0
	}
	if len(message.HitKeepMs) == len(message.HitIds) {
		keep = time.Duration(message.HitKeepMs[i]) * time.Millisecond
	}
	return valueOrNil(true, message.HitValues[i]), keep
}

func (s *stream) pingAnswered(reply *cachev1.Reply) {
	s.pinged, s.trustedSince, s.trust = false, s.pingSent, reply.GetPing().GetTrust().AsDuration()
	s.cache.trust(s.trustedSince, s.trust)
}

// end retries or fails the unanswered calls of a stream that has ended with err.
func (s *stream) end(err *Error, q *queue) {
	s.ended = true
	cause, ids := &Error{Code: codes.Unavailable, Message: "the stream ended: " + err.Message}, slices.Sorted(maps.Keys(s.pending))
	// With these two, the server has answered every call that it started.
	oversized := err.Reason == cachev1.Reason_REASON_TOO_LARGE
	started := !oversized && err.Reason != cachev1.Reason_REASON_DRAINING
	for i, id := range ids {
		switch c := s.pending[id]; {
		case c == nil || c.interrupt != nil: // A unary RPC goes on.
		case s.ctx.Err() != nil: // A caller waits for a canceled stream only if the client was closed.
			s.abandon(c).fail(closedError())
		case i == 0 && oversized, // gRPC's own limit gives no reason:
			len(ids) == 1 && c.size > maxMessageSize && err.Code == codes.ResourceExhausted && err.Reason == cachev1.Reason_REASON_UNSPECIFIED:
			s.take(id).fail(&Error{Code: err.Code, Reason: cachev1.Reason_REASON_TOO_LARGE, Message: err.Message})
		default:
			q.retry(s.take(id), cause, started)
		}
	}
}

func (s *stream) close() {
	s.cancel()
	_ = s.conn.Close() // It fails only the second time.
}
