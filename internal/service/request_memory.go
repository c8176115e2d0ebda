package service

import (
	"errors"
	"fmt"
	"math/bits"
	"slices"
	"sync"

	cachev1 "github.com/slotgate/slotgate/api/proto/slotgate/cache/v1"
	"github.com/slotgate/slotgate/internal/budget"
	"github.com/slotgate/slotgate/internal/resp"
	"github.com/slotgate/slotgate/internal/routing"
	"github.com/slotgate/slotgate/internal/service/admission"
)

// acquire charges n bytes to pool, for a call that holds held bytes already. If
// the call would not fit on an idle server, the error is TOO_LARGE: OVERLOADED
// would tell the caller to try again for ever.
func acquire(pool *budget.Pool, n, held int64) error {
	if capacity := pool.Capacity(); held+n > capacity {
		return admission.TooMuchMemory(held+n, capacity)
	}
	if !pool.TryAcquire(n) {
		return errTooManyBytes
	}
	return nil
}

// reserve charges for n bytes that the request is about to allocate.
func (r *request) reserve(n int64) error {
	if err := acquire(r.Account.Pool, n, r.base+r.held+r.Account.Used()); err != nil {
		return err
	}
	r.held += n
	r.limitReplies(r.Account.Pool.Capacity())
	return nil
}

// limitReplies makes replies that could never fit in memory fail as too large.
func (r *request) limitReplies(capacity int64) {
	if room := capacity - r.base - r.held; room < r.Account.Limit {
		r.Account.Limit, r.memoryLimited = max(room, 0), true
	}
}

// detach ends the charging of replies. It returns all that the request has
// charged, which the caller must release once the response is encoded.
func (r *request) detach() int64 {
	held := r.held + r.Account.Detach()
	r.held = 0
	return held
}

// dropReplies lets the replies be collected while the request is still referenced.
func (r *request) dropReplies() {
	for i := range r.Commands {
		r.Commands[i].Reply = resp.Value{}
	}
}

// outcome returns the error of a request whose respond step returned err.
func (r *request) outcome(err error) error {
	switch routed, isRouted := errors.AsType[*routing.Error](err); {
	case isRouted && r.memoryLimited:
		return nameMemoryLimit(routed, true)
	case err != nil:
		return err
	case r.convertErr == nil:
		return nil
	case errors.Is(r.convertErr, errTooManyBytes) && slices.ContainsFunc(r.Commands, isWrite):
		// OVERLOADED would say that nothing ran.
		return newStatusError(cachev1.Reason_REASON_TOO_LARGE, "the write ran, but its reply was dropped: "+r.convertErr.Error())
	}
	return r.convertErr
}

func isWrite(c routing.Command) bool {
	return c.Kind == routing.AtMostOnceWrite || c.Kind == routing.IdempotentWrite
}

// nameMemoryLimit corrects the router's error for a large reply, which names
// --max-response-size, if the limit that applied was that on memory.
func nameMemoryLimit(err *routing.Error, memoryLimited bool) *routing.Error {
	if !memoryLimited || err.Cause != routing.TooLarge {
		return err
	}
	named := *err
	named.Err = fmt.Errorf("%w; --max-inflight-bytes is so small that it lowers the limit on responses", err.Err)
	return &named
}

// sizedPools has a sync.Pool for each power of two up to maxReused. With one
// pool for all sizes, a small call that waits long could hold, uncharged, the
// memory that a large call has left behind.
type sizedPools [maxReusedBits + 1]sync.Pool

const (
	maxReusedBits = 14
	// maxReused is the largest number of commands, calls or items that is kept for reuse.
	maxReused = 1 << maxReusedBits
)

// of returns the pool for objects with n elements, or nil if they are not reused.
func (p *sizedPools) of(n int) *sync.Pool {
	if n > maxReused {
		return nil
	}
	return &p[bits.Len(uint(max(n, 1)-1))]
}

// getFrom returns a used or a new object for n elements.
func getFrom[T any](pools *sizedPools, n int) *T {
	if pool := pools.of(n); pool != nil {
		if object, ok := pool.Get().(*T); ok {
			return object
		}
	}
	return new(T)
}

// putIn returns an object that getFrom gave out for n elements.
func putIn[T any](pools *sizedPools, n int, object *T) {
	if pool := pools.of(n); pool != nil {
		pool.Put(object)
	}
}
