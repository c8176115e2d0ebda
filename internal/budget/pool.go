// Package budget counts what is held, such as bytes or calls, against a limit.
// It refuses at once and never makes anyone wait.
package budget

import (
	"math"
	"sync/atomic"
)

// A Pool is a limit that many users share. A nil Pool has no limit.
//
// Pools form a tree: what a pool holds is also charged to its parent, up to the
// root. The root's limit is exact. Concurrent acquisitions can each pass the
// check of an inner pool before the other is added to it.
type Pool struct {
	Limit  int64
	Parent *Pool
	// Headroom is how much of the root this pool must leave free for others,
	// unless the pool is small: see smallShare.
	Headroom int64
	// OtherPressure, which only a root may have, reports whether something else
	// that its users need is nearly exhausted.
	OtherPressure func() bool

	used atomic.Int64
}

// A pool is small while it holds at most 1/smallShare of what is free in the
// root. The threshold falls as the root fills, so the largest pools are
// refused first, however many there are.
const smallShare = 32

// TryAcquire holds n more and reports true, or holds nothing and reports false.
// A refused attempt changes no counter, so it cannot make another one fail.
func (p *Pool) TryAcquire(n int64) bool {
	if p == nil || n == 0 {
		return true
	}
	root := p.root()
	for {
		used := root.used.Load()
		if !p.allows(n, root.Limit-used-n) {
			return false
		}
		if root.used.CompareAndSwap(used, used+n) {
			break
		}
	}
	for ; p != root; p = p.Parent {
		p.used.Add(n)
	}
	return true
}

// allows reports whether p may hold n more, which leaves free in the root.
func (p *Pool) allows(n, free int64) bool {
	for ; p.Parent != nil; p = p.Parent {
		held := p.used.Load() + n
		if held > p.Limit || free < p.Headroom && held > 1+free/smallShare {
			return false
		}
	}
	return free >= 0
}

func (p *Pool) root() *Pool {
	for p.Parent != nil {
		p = p.Parent
	}
	return p
}

// Force holds n more whatever the limits, for what has been allocated already.
func (p *Pool) Force(n int64) { p.Release(-n) }

// Release returns what TryAcquire or Force took.
func (p *Pool) Release(n int64) {
	for ; p != nil && n != 0; p = p.Parent {
		p.used.Add(-n)
	}
}

// Used returns how much is held.
func (p *Pool) Used() int64 {
	if p == nil {
		return 0
	}
	return p.used.Load()
}

// Capacity returns the most that p can hold when nothing else is held.
func (p *Pool) Capacity() int64 {
	capacity, headroom := int64(math.MaxInt64), int64(0)
	for ; p != nil; p = p.Parent {
		headroom = max(headroom, p.Headroom)
		if p.Parent == nil {
			return min(capacity, p.Limit-headroom)
		}
		capacity = min(capacity, p.Limit)
	}
	return capacity
}

// Allowance returns about the most that p could hold now, including what it holds.
func (p *Pool) Allowance() int64 {
	root := p.root()
	free := root.Limit - root.Used()
	more := free
	for q := p; q != root; q = q.Parent {
		more = min(more, q.Limit-q.Used(), max(free-q.Headroom, free/smallShare-q.Used()))
	}
	return p.Used() + max(more, 0)
}

// UnderPressure reports whether the pool, or a wider one, is over five eighths
// full, unless the pool holds so little that it cannot be the cause. It is also
// true while the root's OtherPressure is.
func (p *Pool) UnderPressure() bool {
	const negligibleShare = 1 << 14
	if p == nil {
		return false
	}
	if root := p.root(); root.OtherPressure != nil && root.OtherPressure() {
		return true
	} else if p != root && p.Used() < root.Limit/negligibleShare {
		return false
	}
	for ; p != nil; p = p.Parent {
		if p.Used() > p.Limit/8*5 {
			return true
		}
	}
	return false
}
