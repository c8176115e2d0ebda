package service

import (
	"cmp"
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
	// commandCost is about the memory that one key of a batch takes on its way.
	commandCost = 400 + resp.ShortString
	// itemFraming is the most that a key without an error adds to a response beside its value.
	itemFraming = 12
)

// A job is one request on its way: planned into commands, approved, run by the
// router, and turned into a response.
type job struct {
	routing.Call
	service *Service
	needs   access.Rights
	held    int64 // of Account.Pool, for the commands
	// commandOf maps the entries of an MSet with duplicates to their commands.
	commandOf []int
	lookups   lookups
	// spare is room for a batch, kept from the job's last use.
	spare []routing.Command

	// Room for a request on one key, which then allocates nothing more.
	one    [1]routing.Command
	args   [5][]byte
	digits [24]byte
}

// jobs spares unary calls fresh memory, which is never in the processor's caches.
var jobs = sync.Pool{New: func() any { return new(job) }}

// maxReused is the most commands, or items, whose room is kept for reuse.
const maxReused = 1 << 14

// recycle gives up a closed job that the router has released.
func (j *job) recycle() {
	clear(j.Commands)
	*j = job{spare: j.spare}
	if cap(j.spare) <= maxReused {
		jobs.Put(j)
	}
}

func (j *job) open(s *Service, bytes *budget.Pool, deadline time.Time) {
	j.service, j.Deadline = s, deadline
	j.Account.Limit, j.Account.Pool = int64(s.config.Limits.ResponseSize), bytes
}

func (j *job) close() {
	j.Account.Close()
	j.Account.Pool.Release(j.held)
}

func (j *job) limits() *Limits { return &j.service.config.Limits }

// single plans the one command of a request on the key args[0].
func (j *job) single(needs access.Rights, verb *routing.CommandSpec, effect routing.Kind, args ...[]byte) {
	j.needs = needs
	j.one[0] = verb.Command(effect, append(j.args[:0], args...))
	j.Commands = j.one[:]
}

// batch makes room for the commands of a request whose field has n keys.
func (j *job) batch(needs access.Rights, field string, n int) error {
	if err := j.limits().checkCount(field, n); err != nil {
		return err
	}
	cost := min(int64(n)*commandCost, j.Account.Pool.Limit/2)
	if !j.Account.Pool.TryAcquire(cost) {
		return errTooManyBytes
	}
	j.needs, j.held = needs, cost
	j.Account.Limit -= int64(n) * itemFraming
	j.spare = slices.Grow(j.spare, n)
	j.Commands = j.spare
	return nil
}

// number returns n as an argument. Only a job's first may use it.
func (j *job) number(n int64) []byte { return strconv.AppendInt(j.digits[:0], n, 10) }

// approve lets a job go ahead, if planning it gave no error and caller may do all
// of it. Every request passes here. caller is nil on a server that is open to all.
func (j *job) approve(caller *access.Caller, planErr error) error {
	guarded := j.service.config.Callers != nil
	if guarded { // First, so that an error cannot tell a stranger which scripts exist.
		planErr = cmp.Or(caller.Require(j.needs), planErr)
	}
	if planErr != nil {
		return planErr
	}
	if j.needs == 0 {
		panic("a request was planned without the rights that it needs")
	}
	if guarded {
		if err := j.checkKeysAndRate(caller); err != nil {
			return err
		}
	}
	for i := stats.FirstSample(); i < len(j.Commands); i += stats.SampleRate {
		if c := &j.Commands[i]; len(c.Keys()) > 0 {
			j.service.config.Heat.Add(c.Slot, c.Keys()[0])
		}
	}
	return nil
}

func (j *job) checkKeysAndRate(caller *access.Caller) error {
	keys := 0
	for i := range j.Commands {
		for _, key := range j.Commands[i].Keys() {
			if !caller.Owns(key) {
				return fmt.Errorf("%w: the key at position %d is outside the prefixes of caller %q",
					access.ErrForbidden, j.position(keys), caller.Name)
			}
			keys++
		}
	}
	return caller.Spend(keys)
}

// position returns where the nth key that is sent stands in the request.
func (j *job) position(n int) int {
	if j.commandOf != nil {
		return slices.Index(j.commandOf, n)
	}
	return n
}

// only returns the reply to a job's one command.
func (j *job) only() (*resp.Value, error) {
	c := &j.Commands[0]
	if c.Err != nil {
		return nil, c.Err
	}
	return &c.Reply, nil
}

func effectOf(idempotent bool) routing.Kind {
	if idempotent {
		return routing.IdempotentWrite
	}
	return routing.AtMostOnceWrite
}
