// Package budget counts what is held, such as bytes or calls, against a limit.
// It refuses at once and never makes anyone wait.
package budget

import (
	"errors"
	"math"
	"sync/atomic"
)

// A Pool is a limit that many holders share. A nil Pool has no limit.
type Pool struct {
	Limit int64
	// Parent, if set, is a wider pool that is charged too.
	Parent *Pool

	used atomic.Int64
}

// TryAcquire holds n more and reports true, or holds nothing and reports false.
func (p *Pool) TryAcquire(n int64) bool {
	if p == nil || n == 0 {
		return true
	}
	if p.used.Add(n) > p.Limit || !p.Parent.TryAcquire(n) {
		p.used.Add(-n)
		return false
	}
	return true
}

// Force holds n more whatever the limit, for what exists already.
func (p *Pool) Force(n int64) { p.Release(-n) }

// Release returns what TryAcquire or Force took.
func (p *Pool) Release(n int64) {
	for ; p != nil && n != 0; p = p.Parent {
		p.used.Add(-n)
	}
}

// Used returns how much is held.
func (p *Pool) Used() int64 { return p.used.Load() }

// UnderPressure reports whether the pool, or a wider one, is over five eighths full.
func (p *Pool) UnderPressure() bool {
	return p != nil && (p.Used() > p.Limit/8*5 || p.Parent.UnderPressure())
}

var (
	// ErrExceeded reports that an account's own limit would be passed.
	ErrExceeded = errors.New("over the limit")
	// ErrPoolFull reports that an account has room but its pool has none.
	ErrPoolFull = errors.New("too many bytes are in flight")
)

const (
	// grace is what an account holds without asking its pool, so that a crowded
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

// Close returns all that was taken and makes any later TryAcquire fail, so a reader
// that is still at work for a caller that left can leak nothing.
func (a *Account) Close() {
	if used := a.used.Swap(closed); used != closed {
		a.Pool.Release(beyondGrace(used))
	}
}

func beyondGrace(n int64) int64 { return max(0, n-grace) }
