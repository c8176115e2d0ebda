package chaos

import (
	"cmp"
	"context"
	"fmt"
	"math/rand/v2"
	"slices"
	"strconv"
	"time"

	"google.golang.org/grpc/codes"
	"google.golang.org/grpc/status"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/testutil/servertest"
)

const (
	hasty   = 150 * time.Millisecond // gives up during a fault
	patient = 30 * time.Second       // outlasts any fault
)

// A caller makes one call at a time through one server, and records each.
type caller struct {
	*round
	server  int
	timeout time.Duration
	random  *rand.Rand
}

func (c *caller) callAtRandom() {
	linger(c.random, 2*time.Millisecond)
	// Mostly hasty, or one sick shard would soon hold every caller.
	c.timeout = hasty
	if c.random.IntN(10) == 0 {
		c.timeout = patient
	}
	counter := c.counter(pick(c.random, c.tags))
	toRead, toWrite := c.someRegisters(nil), c.someRegisters(c.onlyRead[c.server])

	switch n := c.random.IntN(20); {
	case n < 4:
		c.get(Get, toRead[0])
	case n < 9:
		c.get(EventualGet, toRead[0])
	case n < 11:
		c.set(toWrite[0])
	case n < 13:
		c.compareAndSet(toWrite[0], c.get(Get, toWrite[0]))
	case n < 14:
		c.mset(toWrite)
	case n < 16:
		c.mget(pick(c.random, []Kind{Get, EventualGet}), toRead)
	case n < 19:
		c.increment(counter)
	default:
		c.get(GetCounter, counter)
	}
}

// someRegisters picks the keys of a batch.
func (c *caller) someRegisters(exceptTags []string) []string {
	var keys []string
	for _, i := range c.random.Perm(len(c.tags)) {
		if !slices.Contains(exceptTags, c.tags[i]) {
			keys = append(keys, c.register(c.tags[i]))
		}
	}
	return keys[:3]
}

func consistency(kind Kind) cachev1.Consistency {
	if kind == EventualGet {
		return cachev1.Consistency_CONSISTENCY_EVENTUAL
	}
	return cachev1.Consistency_CONSISTENCY_STRONG
}

func (c *caller) get(kind Kind, key string) string {
	call := &Call{Kind: kind, Key: key}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Get(ctx, &cachev1.GetRequest{Key: []byte(key), Consistency: consistency(kind)})
		call.Value = string(response.GetValue())
		if kind == GetCounter && response.GetFound() {
			call.Count, err = strconv.ParseInt(call.Value, 10, 64)
		}
		return err
	}, call)
	return call.Value
}

func (c *caller) getBoth(key string) (eventual, strong string) {
	return c.get(EventualGet, key), c.get(Get, key)
}

func (c *caller) set(key string) {
	call := &Call{Kind: Set, Key: key, Value: c.newValue()}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		_, err := server.Set(ctx, &cachev1.SetRequest{Key: []byte(key), Value: []byte(call.Value)})
		return err
	}, call)
}

// compareAndSet takes an empty expect to mean that the key must be absent.
func (c *caller) compareAndSet(key, expect string) {
	call := &Call{Kind: CompareAndSet, Key: key, Value: c.newValue(), Expect: expect}
	request := &cachev1.SetRequest{Key: []byte(key), Value: []byte(call.Value), Condition: &cachev1.SetRequest_IfAbsent{IfAbsent: true}}
	if expect != "" {
		request.Condition = &cachev1.SetRequest_IfEquals{IfEquals: []byte(expect)}
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Set(ctx, request)
		call.Applied = response.GetApplied()
		return err
	}, call)
}

func (c *caller) increment(key string) {
	call := &Call{Kind: Increment, Key: key}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.Increment(ctx, &cachev1.IncrementRequest{Key: []byte(key)})
		call.Count = response.GetValue()
		return err
	}, call)
}

func (c *caller) mget(kind Kind, keys []string) {
	request := &cachev1.MGetRequest{Consistency: consistency(kind)}
	var calls []*Call
	for _, key := range keys {
		request.Keys = append(request.Keys, []byte(key))
		calls = append(calls, &Call{Kind: kind, Key: key})
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		response, err := server.MGet(ctx, request)
		if err != nil {
			return err
		}
		if len(response.GetItems()) != len(keys) {
			return fmt.Errorf("%d items for %d keys", len(response.GetItems()), len(keys))
		}
		for i, item := range response.GetItems() {
			calls[i].Value = string(item.GetValue())
		}
		return nil
	}, calls...)
}

func (c *caller) mset(keys []string) {
	request := &cachev1.MSetRequest{}
	var calls []*Call
	for _, key := range keys {
		value := c.newValue()
		request.Entries = append(request.Entries, &cachev1.Entry{Key: []byte(key), Value: []byte(value)})
		calls = append(calls, &Call{Kind: Set, Key: key, Value: value})
	}
	c.record(func(ctx context.Context, server cachev1.CacheServiceClient) error {
		_, err := server.MSet(ctx, request)
		return err
	}, calls...)
}

// record makes the RPC that carries calls, and adds them to the history.
func (c *caller) record(rpc func(context.Context, cachev1.CacheServiceClient) error, calls ...*Call) {
	ctx, cancel := context.WithTimeout(c.t.Context(), c.timeout)
	defer cancel()
	start := c.now()
	err := rpc(ctx, c.servers[c.server])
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
	if err != nil && !c.excuses(calls[0].Kind, status.Code(err), reason) {
		c.errorf("%v on key %s, with a timeout of %v: %s: %v", calls[0], calls[0].Key, c.timeout, reason, err)
	}
}

// excuses reports whether a call may fail so. One with time to spare fails only
// if it is a write whose reply was lost.
func (c *caller) excuses(kind Kind, code codes.Code, reason string) bool {
	if reason == "OUTCOME_UNKNOWN" {
		return kind.Writes() && (c.timeout == hasty || c.losesReplies)
	}
	return c.timeout == hasty && (code == codes.Unavailable || code == codes.DeadlineExceeded)
}
