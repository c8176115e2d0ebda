package routing

import "slices"

// reset ends what the executor still has under way, and clears all of it but its hops.
func (e *executor) reset() {
	e.backoff.reset()
	e.near.reset()
	for h := range e.hops.takeUnsent(e.now) { // Only a panic leaves any.
		e.hops.recycle(h)
	}
	for h := range e.hops.inflight() { // A hedged read has two hops, and one is left.
		e.endHop(h, h.Withdraw())
	}
	e.sorter.reset()
	e.calls.reset()
	e.ready, e.picker.view, e.owner = emptied(e.ready), nil, nil
}

// maxReusedCap is the capacity of the largest slice that is kept for reuse.
const maxReusedCap = 1 << 14

// emptied returns s with no elements and no references, or nil if s is too large to keep.
func emptied[T any](s []T) []T {
	if cap(s) > maxReusedCap {
		return nil
	}
	return slices.Delete(s, 0, len(s))
}
