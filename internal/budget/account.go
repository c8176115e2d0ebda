package budget

import (
	"errors"
	"math"
	"sync/atomic"
)

var (
	// ErrExceeded reports that an account's own limit would be passed.
	ErrExceeded = errors.New("over the limit")
	// ErrPoolFull reports that an account has room but its pool has none.
	ErrPoolFull = errors.New("too many bytes are in flight")
)

const (
	// grace is what an account holds without asking its pool, so that a full
	// server still takes the short reply to a write that has already run.
	grace = 1 << 10
	// closed marks a closed account: past any limit, and far from overflow.
	closed = math.MaxInt64 / 2
)

// An Account is the bytes that one call draws from a Pool, up to a limit of
// its own, and returns all at once. A nil Account has no limit.
type Account struct {
	Limit int64
	Pool  *Pool

	used atomic.Int64
}

// TryAcquire holds n more bytes, or returns ErrExceeded or ErrPoolFull.
func (a *Account) TryAcquire(n int64) error {
	if a == nil {
		return nil
	}
	for {
		used := a.used.Load()
		if n > a.Limit-used {
			return ErrExceeded
		}
		drawn := beyondGrace(used+n) - beyondGrace(used)
		if !a.Pool.TryAcquire(drawn) {
			return ErrPoolFull
		}
		if a.used.CompareAndSwap(used, used+n) {
			return nil
		}
		a.Pool.Release(drawn)
	}
}

// Used returns how many bytes the account holds.
func (a *Account) Used() int64 {
	if used := a.used.Load(); used != closed {
		return used
	}
	return 0
}

// Close returns all that was taken and makes any later TryAcquire fail, so that
// a reply which arrives after its call has ended is not charged for ever.
func (a *Account) Close() { a.Pool.Release(a.Detach()) }

// Detach closes the account but leaves its bytes charged to the pool. It
// returns their number, which the caller must release.
func (a *Account) Detach() int64 {
	if used := a.used.Swap(closed); used != closed {
		return beyondGrace(used)
	}
	return 0
}

func beyondGrace(n int64) int64 { return max(0, n-grace) }
