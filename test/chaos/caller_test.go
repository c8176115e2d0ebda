package chaos

import (
	"cmp"
	"context"
	"math/rand/v2"
	"slices"
	"time"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
)

const (
	shortTimeout = 150 * time.Millisecond // expires during a fault
	longTimeout  = 30 * time.Second       // outlasts any fault
)

// A caller makes one call at a time through one server, and records each.
type caller struct {
	*round
	server int
	random *rand.Rand

	// These apply to the current action.
	timeout time.Duration
	conn    grpc.ClientConnInterface // the server's connection, or its Multiplex stream
}

func (c *caller) callAtRandom() {
	sleepAbout(c.random, 2*time.Millisecond)
	// Most timeouts are short, or all callers would soon wait for one shard.
	c.timeout = shortTimeout
	if c.random.IntN(10) == 0 {
		c.timeout = longTimeout
	}
	c.conn = pick(c.random, []grpc.ClientConnInterface{c.servers[c.server].Conn, c.streams[c.server]})
	c.pickAction().run(c)
}

func (c *caller) anyTag() string        { return pick(c.random, c.tags) }
func (c *caller) tagToWrite() string    { return c.someTags(c.readOnlyTags[c.server])[0] }
func (c *caller) keyToRead() string     { return c.register(c.anyTag()) }
func (c *caller) keyToWrite() string    { return c.register(c.tagToWrite()) }
func (c *caller) keysToRead() []string  { return c.someKeys(c.register, nil) }
func (c *caller) keysToWrite() []string { return c.someKeys(c.register, c.readOnlyTags[c.server]) }

// someKeys returns the keys of a batch, each with a different hash tag.
func (c *caller) someKeys(keyOf func(tag string) string, exceptTags []string) []string {
	var keys []string
	for _, tag := range c.someTags(exceptTags) {
		keys = append(keys, keyOf(tag))
	}
	return keys
}

func (c *caller) someTags(except []string) []string {
	tags := slices.DeleteFunc(slices.Clone(c.tags), func(tag string) bool { return slices.Contains(except, tag) })
	c.random.Shuffle(len(tags), func(i, j int) { tags[i], tags[j] = tags[j], tags[i] })
	return tags[:3]
}

// record makes the RPC that carries calls, and adds them to the history. The
// RPC fills in what they read. There must be at least one call.
func (c *caller) record(rpc func(context.Context, cachev1.CacheServiceClient) error, calls ...*Call) {
	ctx, cancel := context.WithTimeout(c.t.Context(), c.timeout)
	defer cancel()
	start := c.now()
	err := rpc(ctx, cachev1.NewCacheServiceClient(c.conn))
	end := c.now()

	reason := cmp.Or(servertest.Reason(err).GetReason(), status.Code(err).String())
	outcome := Unknown
	switch status.Code(err) {
	case codes.OK:
		outcome = Answered
	case codes.Unavailable:
		outcome = Refused
	}

	c.mu.Lock()
	defer c.mu.Unlock()
	c.outcomes[reason]++
	for _, call := range calls {
		call.Server, call.Start, call.End, call.Outcome = c.server, start, end, outcome
		c.history.Calls = append(c.history.Calls, *call)
	}
	if err != nil && !c.mayFail(calls[0].Kind, status.Code(err), reason) {
		c.errorf("%v on key %s, with a timeout of %v: %s: %v", calls[0], calls[0].Key, c.timeout, reason, err)
	}
}

// try makes an RPC on keys that only the current action uses, and that are not in
// the history. It reports whether the RPC succeeded. kind is Get or Set, and says
// whether it writes.
func try[Request, Response any](c *caller, kind Kind,
	rpc func(cachev1.CacheServiceClient, context.Context, Request, ...grpc.CallOption) (Response, error), request Request,
) (Response, bool) {
	ctx, cancel := context.WithTimeout(c.t.Context(), c.timeout)
	defer cancel()
	response, err := rpc(cachev1.NewCacheServiceClient(c.conn), ctx, request)
	code, reason := status.Code(err), servertest.Reason(err).GetReason()
	allowed := code == codes.Unavailable || code == codes.DeadlineExceeded || reason == "OUTCOME_UNKNOWN" && kind.Writes()
	if err != nil && (!allowed || reason == "FILL_PENDING" && !c.losesWrites) { // No other caller has a lease on these keys.
		c.errorf("%T %v, with a timeout of %v: %s: %v", request, request, c.timeout, reason, err)
	}
	return response, err == nil
}

// mayFail reports whether an error is allowed. With the long timeout, the only
// one is OUTCOME_UNKNOWN, for a write that lost its reply and is not idempotent.
func (c *caller) mayFail(kind Kind, code codes.Code, reason string) bool {
	if reason == "OUTCOME_UNKNOWN" {
		return kind.Writes() && (c.timeout == shortTimeout || c.losesReplies && kind != IdempotentSet)
	}
	return c.timeout == shortTimeout && (code == codes.Unavailable || code == codes.DeadlineExceeded)
}
