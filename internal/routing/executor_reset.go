package routing

import "slices"

// reset clears the executor for reuse. It returns false if a connection still
// references a batch; neither the executor nor the calls' memory may then be reused.
func (e *executor) reset() (released bool) {
	e.backoff.reset()
	e.near.reset()
	for h := range e.hops.inflight() { // A hedged read has two hops, and one is left.
		e.endHop(h, h.Withdraw())
	}
	e.sorter.reset()
	e.calls.reset()
	e.tracer.reset()
	e.ready, e.picker.view = emptied(e.ready), nil
	return e.hops.reset()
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
