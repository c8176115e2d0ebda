package service

import (
	"cmp"
	"fmt"
	"strconv"
	"unsafe"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/access"
)

// planMSet sends only the last entry of each key: redirects and retries can
// reorder commands.
func (j *job) planMSet(req *cachev1.MSetRequest) error {
	n, limits := len(req.Entries), j.limits()
	if err := j.batch(access.Write, "entries", n); err != nil {
		return err
	}
	j.commandOf = make([]int, n)
	byKey := make(map[string]int, n)
	args := make([][]byte, 0, 4*n)
	var digits []byte
	for i, entry := range req.Entries {
		if err := cmp.Or(
			limits.checkKey(field{"entries", i, "key"}, entry.Key),
			limits.checkValue(field{"entries", i, "value"}, entry.Value),
		); err != nil {
			return err
		}
		start := len(args)
		args = append(args, entry.Key, entry.Value)
		if entry.Ttl != nil {
			ms, err := milliseconds(field{"entries", i, "ttl"}, entry.Ttl)
			if err != nil {
				return err
			}
			used := len(digits)
			digits = strconv.AppendInt(digits, ms, 10)
			args = append(args, wordPX, digits[used:])
		}

		key := unsafe.String(unsafe.SliceData(entry.Key), len(entry.Key))
		index, seen := byKey[key]
		if !seen {
			index = len(j.Commands)
			byKey[key], j.Commands = index, j.Commands[:index+1]
		}
		j.commandOf[i], j.Commands[index] = index, set.Command(effectOf(req.Idempotent), args[start:])
	}
	return nil
}

func (j *job) msetResponse(req *cachev1.MSetRequest) (*cachev1.MSetResponse, error) {
	if !req.AllowPartial {
		return new(cachev1.MSetResponse), j.wholeFailure()
	}
	response := new(cachev1.MSetResponse)
	for i, index := range j.commandOf {
		response.Failures = appendFailure(response.Failures, i, j.Commands[index].Err)
	}
	return response, nil
}

func (j *job) planDelete(req *cachev1.DeleteRequest) error {
	return j.eachKey(access.Write, remove, effectOf(req.Idempotent), req.Keys)
}

func (j *job) deleteResponse(req *cachev1.DeleteRequest) (*cachev1.DeleteResponse, error) {
	if !req.AllowPartial {
		if err := j.wholeFailure(); err != nil {
			return nil, err
		}
	}
	response := new(cachev1.DeleteResponse)
	for i := range j.Commands {
		response.Deleted += int32(j.Commands[i].Reply.Int)
		response.Failures = appendFailure(response.Failures, i, j.Commands[i].Err)
	}
	return response, nil
}

func appendFailure(failures []*cachev1.Failure, index int, err *routing.Error) []*cachev1.Failure {
	if err == nil {
		return failures
	}
	return append(failures, &cachev1.Failure{Index: int32(index), Error: classify(err).proto()})
}

// wholeFailure returns the one error of a batch of writes, if any of them
// failed. It may say that nothing ran only if that is true of all.
func (j *job) wholeFailure() error {
	var first *routing.Error
	applied, maybeRan := 0, false
	for i := range j.Commands {
		if err := j.Commands[i].Err; err == nil {
			applied++
		} else {
			first, maybeRan = cmp.Or(first, err), maybeRan || err.MaybeRan
		}
	}
	if first == nil {
		return nil
	}
	whole := *first
	if whole.MaybeRan = maybeRan || applied > 0; applied > 0 {
		whole.Err = fmt.Errorf("%w (%d of the %d writes were applied; allow_partial tells which)", first.Err, applied, len(j.Commands))
	}
	return &whole
}
