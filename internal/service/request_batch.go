package service

import (
	"cmp"
	"fmt"

	"github.com/slotgate/slotgate/internal/resp"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

const (
	// commandBytes is about the memory that one key of a batch takes, with a short reply.
	commandBytes = 400 + resp.ShortString
	// itemFraming is the most that a key without an error adds to a response, apart from its value.
	itemFraming = 12
)

var commandPools sizedPools

// batch charges for n commands, one for each element of the named field, and
// makes room for them in r.Commands.
func (r *request) batch(needs access.Rights, field string, n int) error {
	r.needs |= needs
	if err := r.limits().checkCount(field, n); err != nil {
		return err
	}
	r.Account.Limit -= int64(n) * itemFraming
	if err := r.reserve(int64(n) * commandBytes); err != nil {
		return err
	}
	r.makeRoom(n)
	return nil
}

// makeRoom gives r.Commands the capacity n.
func (r *request) makeRoom(n int) {
	r.batchRoom = getFrom[[]routing.Command](&commandPools, n)
	*r.batchRoom = growTo((*r.batchRoom)[:0], n)
	r.Commands = (*r.batchRoom)[:0:n]
}

// eachKey adds a command for each key. A command on several keys would be
// refused for as long as their slot is half migrated.
func (r *request) eachKey(needs access.Rights, spec *routing.CommandSpec, kind routing.Kind, keys [][]byte) error {
	if err := r.limits().checkKeys(keys); err != nil {
		return err
	}
	if err := r.batch(needs, "keys", len(keys)); err != nil {
		return err
	}
	for i := range keys {
		r.Commands = append(r.Commands, spec.Command(kind, keys[i:i+1]))
	}
	return nil
}

func (r *request) appendFailure(failures []*cachev1.Failure, index int, err *routing.Error) []*cachev1.Failure {
	if err == nil {
		return failures
	}
	return append(failures, &cachev1.Failure{Index: int32(index), Error: r.errorItem(err)})
}

// wholeFailure returns the one error of a batch of writes, if any of them
// failed. It says that nothing ran only if that is true of every write.
func (r *request) wholeFailure() error {
	var first *routing.Error
	applied, maybeRan := 0, false
	for i := range r.Commands {
		if err := r.Commands[i].Err; err == nil {
			applied++
		} else {
			first, maybeRan = cmp.Or(first, err), maybeRan || err.MaybeRan
		}
	}
	if first == nil {
		return nil
	}
	whole := *first
	whole.MaybeRan = maybeRan || applied > 0
	if applied > 0 {
		whole.Err = fmt.Errorf("%w (%d of the %d writes were applied; allow_partial tells which)", first.Err, applied, len(r.Commands))
	}
	return &whole
}
