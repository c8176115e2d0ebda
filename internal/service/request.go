package service

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"sync/atomic"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/service/admission"
	"github.com/slotgate/slotgate/internal/stats"
)

// A request is the state of one call: its commands are built, authorized and
// run by the router, and their replies are turned into a response.
type request struct {
	routing.Call
	service *Service
	caller  *access.Caller // nil on a server that is open to all
	needs   access.Rights
	limit   timeLimit
	rpc     *admission.RPC // nil for a call inside Multiplex

	// base is the memory that the call held before this request: its message.
	base int64
	// held is what reserve has charged to Account.Pool. Account has the replies.
	held int64
	// memoryLimited says that Account.Limit was lowered to what fits in memory.
	memoryLimited bool
	// convertErr is set if there was no room to convert a reply.
	convertErr error
	// users counts the handler of a unary RPC, and the router while it needs the commands.
	users atomic.Int32
	// mustNotWait says that the build step runs in a batch, whose other calls it
	// would delay. waited is set by a build step that has waited.
	mustNotWait, waited bool

	// commandOf maps the entries of an MSet with duplicates to their commands.
	commandOf []int
	failed    *failedKeys // nil if there are none
	tally     tally
	// stored is the bytes that the commands are given to store, and shortened counts the TTLs that
	// max-ttl has changed. They enter the tally once the call is admitted.
	stored, shortened int
	// updatesLeases says that the call only fills, renews or releases leases.
	updatesLeases bool
	// batchRoom is the pooled memory of Commands, if there are several.
	batchRoom *[]routing.Command

	// The memory of a request on one key, which then allocates nothing.
	one    [1]routing.Command
	args   [6][]byte
	digits [24]byte
}

// requestPool reuses requests, which avoids an allocation and CPU cache misses
// on each unary call.
var requestPool = sync.Pool{New: func() any { return new(request) }}

// newRequest returns an empty request for a unary RPC. The handler adds commands,
// calls authorize and run, reads the replies, and finally calls Release. An RPC
// whose commands depend on earlier replies uses a new request for each step.
func (s *Service) newRequest(ctx context.Context, limit timeLimit) *request {
	r := requestPool.Get().(*request)
	var pool *budget.Pool // No limit applies to a call that did not come through gRPC.
	r.rpc = admission.From(ctx)
	if r.rpc != nil {
		r.rpc.Retain()
		pool = &r.rpc.Bytes
	}
	if s.config.Tracer != nil {
		r.Span = recordingSpan(ctx)
	}
	r.Retain()
	r.open(s, s.callerOf(ctx), pool, pool.Used(), pool.Capacity(), limit)
	return r
}

// run sends the commands, and returns when each has its Reply or its Err.
func (r *request) run(ctx context.Context, now time.Time) {
	r.service.config.Router.Do(ctx, &r.Call, r, now)
}

// Retain implements routing.Owner.
func (r *request) Retain() { r.users.Add(1) }

// Canceled implements routing.Owner. A request is canceled through its context.
func (*request) Canceled(*routing.Call) bool { return false }

// Release ends a request from newRequest, once it has no other user. The bytes of its
// replies stay valid, and stay charged until the RPC's response is encoded.
func (r *request) Release() {
	if r.users.Add(-1) > 0 {
		return
	}
	r.countReadBytes()
	r.service.Stats.addTally(r.service.Stats.of(r.caller), &r.tally)
	if r.rpc != nil {
		r.rpc.Keep(r.detach())
		r.rpc.Release()
	}
	if r.batchRoom != nil {
		clear(*r.batchRoom)
		putIn(&commandPools, len(*r.batchRoom), r.batchRoom)
	}
	*r = request{}
	requestPool.Put(r)
}

// open prepares an empty request. The call holds base bytes of pool already, and
// can hold at most capacity.
func (r *request) open(s *Service, caller *access.Caller, pool *budget.Pool, base, capacity int64, limit timeLimit) {
	r.service, r.caller, r.base = s, caller, base
	r.limit, r.Deadline = limit, limit.deadline()
	r.Account.Limit, r.Account.Pool = int64(s.config.Limits.ResponseSize), pool
	r.limitReplies(capacity)
}

func (r *request) limits() *Limits { return &r.service.config.Limits }

// setCommand sets the one command of a request on the key args[0].
func (r *request) setCommand(needs access.Rights, spec *routing.CommandSpec, kind routing.Kind, args ...[]byte) {
	r.needs = needs
	r.one[0] = spec.Command(kind, append(r.args[:0], args...))
	r.Commands = r.one[:]
}

// number formats n as an argument. A request may call it only once.
func (r *request) number(n int64) []byte { return strconv.AppendInt(r.digits[:0], n, 10) }

// require adds rights to those that the request needs, and checks them now. A
// build step calls it before any work that a caller without them must not cause.
func (r *request) require(rights access.Rights) error {
	r.needs |= rights
	return r.checkRights()
}

// checkRights checks that the caller has the rights that the request needs so far.
func (r *request) checkRights() error {
	if r.service.config.Callers == nil {
		return nil
	}
	return r.caller.Require(r.needs)
}

// authorize returns nil if the build step succeeded and the caller may run all
// of the commands. A missing right is reported ahead of buildErr.
func (r *request) authorize(buildErr error) error {
	if err := cmp.Or(r.checkRights(), buildErr); err != nil {
		return err
	}
	if r.needs == 0 {
		panic("a request was built without declaring the rights that it needs")
	}
	if r.service.config.Callers == nil {
		return nil
	}
	return r.checkKeysAndRate()
}

// sampleHotKeys adds a random sample of the request's keys to the hot-key sketch.
func (r *request) sampleHotKeys() {
	for i := stats.FirstSample(); i < len(r.Commands); i += stats.SampleRate {
		if c := &r.Commands[i]; len(c.Keys()) > 0 {
			r.service.config.Heat.Add(c.Slot, c.Keys()[0])
		}
	}
}

func (r *request) checkKeysAndRate() error {
	keys := 0
	for i := range r.Commands {
		for _, key := range r.Commands[i].Keys() {
			if !r.caller.Owns(key) {
				return keyForbidden(r.caller, r.position(keys))
			}
			keys++
		}
	}
	spend := r.caller.Spend
	if r.updatesLeases {
		spend = r.caller.SpendOnLeaseUpdate
	}
	if err := spend(keys, r.stored); err != nil {
		return err
	}
	r.tally.keys, r.tally.writtenBytes, r.tally.shortenedTTLs = uint64(keys), uint64(r.stored), uint64(r.shortened)
	return nil
}

// countReadBytes adds the replies of a call that has ended to its caller's tally.
func (r *request) countReadBytes() {
	if r.caller == nil {
		return
	}
	for i := range r.Commands {
		r.tally.readBytes += stringBytes(&r.Commands[i].Reply)
	}
}

func stringBytes(reply *resp.Value) (n uint64) {
	if reply.Kind == resp.String {
		return uint64(len(reply.Bytes))
	}
	for i := range reply.Elems {
		n += stringBytes(&reply.Elems[i])
	}
	return n
}

func keyForbidden(caller *access.Caller, position int) error {
	return fmt.Errorf("%w: the key at position %d is outside the prefixes of caller %q", access.ErrForbidden, position, caller.Name)
}

// position returns the index in the request of the nth key that is sent.
func (r *request) position(n int) int {
	if r.commandOf != nil {
		return slices.Index(r.commandOf, n)
	}
	return n
}

// commandReply returns the reply to the command of setCommand, or its error.
func (r *request) commandReply() (*resp.Value, error) {
	c := &r.Commands[0]
	if c.Err != nil {
		return nil, c.Err
	}
	return &c.Reply, nil
}

func writeKind(idempotent bool) routing.Kind {
	if idempotent {
		return routing.IdempotentWrite
	}
	return routing.AtMostOnceWrite
}
