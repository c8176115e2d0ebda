package service

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"strconv"
	"sync"
	"time"

	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
	"github.com/slotgate/slotgate/internal/stats"
)

const (
	// commandBytes is about the memory that one key of a batch takes on its way.
	commandBytes = 400 + resp.ShortString
	// itemFraming is the most that a key without an error adds to a response beside its value.
	itemFraming = 12
)

// A request is the state of one call: its commands are built, authorized and
// run by the router, and their replies are turned into a response.
type request struct {
	routing.Call
	service *Service
	caller  *access.Caller // nil on a server that is open to all
	needs   access.Rights
	held    int64 // bytes of Account.Pool, for the commands
	// inUse is set while a connection may still reference the commands.
	inUse bool
	// commandOf maps the entries of an MSet with duplicates to their commands.
	commandOf []int
	lookups   lookups
	// spare is room for a batch, kept from the request's last use.
	spare []routing.Command

	// Room for a request on one key, which then allocates nothing more.
	one    [1]routing.Command
	args   [5][]byte
	digits [24]byte
}

// requestPool reuses requests, which avoids an allocation and CPU cache misses
// on each unary call.
var requestPool = sync.Pool{New: func() any { return new(request) }}

// maxReused is the largest number of commands, or items, that is kept for reuse.
const maxReused = 1 << 14

// newRequest returns an empty request for a unary RPC. The handler adds commands,
// calls authorize and run, reads the replies, and finally calls release. An RPC
// that takes several rounds uses a new request for each.
func (s *Service) newRequest(ctx context.Context, deadline time.Time) *request {
	r := requestPool.Get().(*request)
	r.open(s, s.callerOf(ctx), &s.bytes, deadline)
	return r
}

// run sends the commands, and returns when each has its Reply or its Err.
func (r *request) run(ctx context.Context, now time.Time) {
	r.inUse = true // Stays set if Do panics.
	r.inUse = !r.service.config.Router.Do(ctx, &r.Call, now)
}

// release ends a request from newRequest. The bytes of its replies stay valid.
func (r *request) release() {
	r.service.Stats.countLookups(r.lookups)
	r.close()
	if r.inUse || cap(r.spare) > maxReused {
		return
	}
	clear(r.Commands)
	*r = request{spare: r.spare}
	requestPool.Put(r)
}

func (r *request) open(s *Service, caller *access.Caller, bytes *budget.Pool, deadline time.Time) {
	r.service, r.caller, r.Deadline = s, caller, deadline
	r.Account.Limit, r.Account.Pool = int64(s.config.Limits.ResponseSize), bytes
}

func (r *request) close() {
	r.Account.Close()
	r.Account.Pool.Release(r.held)
}

func (r *request) limits() *Limits { return &r.service.config.Limits }

// single plans the one command of a request on the key args[0].
func (r *request) single(needs access.Rights, spec *routing.CommandSpec, kind routing.Kind, args ...[]byte) {
	r.needs = needs
	r.one[0] = spec.Command(kind, append(r.args[:0], args...))
	r.Commands = r.one[:]
}

// number returns n as an argument. Only a request's first may use it.
func (r *request) number(n int64) []byte { return strconv.AppendInt(r.digits[:0], n, 10) }

// require adds rights to those that the request needs, and checks them now. A
// build step calls it before any work that a caller without them must not cause.
func (r *request) require(rights access.Rights) error {
	if r.needs |= rights; r.service.config.Callers == nil {
		return nil
	}
	return r.caller.Require(r.needs)
}

// authorize returns nil if the build step succeeded and the caller may run all
// of the commands. A missing right is reported ahead of buildErr.
func (r *request) authorize(buildErr error) error {
	if err := cmp.Or(r.require(0), buildErr); err != nil {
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
				return fmt.Errorf("%w: the key at position %d is outside the prefixes of caller %q",
					access.ErrForbidden, r.position(keys), r.caller.Name)
			}
			keys++
		}
	}
	return r.caller.Spend(keys)
}

// position returns where the nth key that is sent stands in the request.
func (r *request) position(n int) int {
	if r.commandOf != nil {
		return slices.Index(r.commandOf, n)
	}
	return n
}

// only returns the reply to a request's one command.
func (r *request) only() (*resp.Value, error) {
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
