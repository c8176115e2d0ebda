package budget

import (
	"errors"
	"sync/atomic"
)

var (
	// ErrExceeded reports that an account's own limit would be passed.
	ErrExceeded = errors.New("over the limit")
	// ErrPoolFull reports that an account has room but its pool has none.
	ErrPoolFull = errors.New("too many bytes are in flight")
)

// grace is what an account holds without asking its pool, so that a full server
// still takes the short reply to a write that has already run.
const grace = 1 << 10

// An Account is the bytes that one owner draws from a Pool, up to a limit of its own.
// Only that owner may use it. A nil Account has no limit.
type Account struct {
	Limit int64
	Pool  *Pool

	used int64
	// whole is the account that this one is a Part of, or nil.
	whole *Account
	// claimed is what the parts of this account hold or have handed over.
	claimed atomic.Int64
}

// TryAcquire holds n more bytes, or returns ErrExceeded or ErrPoolFull.
func (a *Account) TryAcquire(n int64) error {
	if a == nil || n == 0 {
		return nil
	}
	err := a.TakeOver(new(Account), n)
	switch {
	case a.whole == nil:
	case err == nil:
		a.whole.claimed.Add(n)
	case a.whole.claimed.Load()+n > a.whole.Limit:
		return ErrExceeded // The parts have filled the pool, and would on an idle server too.
	}
	return err
}

// TakeOver is TryAcquire for bytes that from, an account of the same pool, may hold
// already. It needs room in the pool only if from holds fewer.
func (a *Account) TakeOver(from *Account, n int64) error {
	if n > a.Limit-a.used {
		return ErrExceeded
	}
	left := max(0, from.used-n)
	drawn := beyondGrace(a.used+n) + beyondGrace(left) - beyondGrace(a.used) - beyondGrace(from.used)
	if from.used >= n || drawn < 0 {
		a.Pool.Force(drawn)
	} else if !a.Pool.TryAcquire(drawn) {
		return ErrPoolFull
	}
	a.used, from.used = a.used+n, left
	return nil
}

// Part returns an empty account for another owner, from which a may later TakeOver. Its
// limit is the room that a has left, whatever other parts hold: they may never hand it over.
func (a *Account) Part() Account { return Account{Limit: a.Limit - a.used, Pool: a.Pool, whole: a} }

// Used returns how many bytes the account holds.
func (a *Account) Used() int64 { return a.used }

// Close releases all that the account holds.
func (a *Account) Close() {
	if a.used == 0 {
		return
	}
	if a.whole != nil {
		a.whole.claimed.Add(-a.used)
	}
	a.Pool.Release(a.Detach())
}

// Detach empties the account but leaves its bytes charged to the pool. It returns
// their number, which the caller must release.
func (a *Account) Detach() int64 {
	drawn := beyondGrace(a.used)
	a.used = 0
	return drawn
}

func beyondGrace(n int64) int64 { return max(0, n-grace) }
