package status

// keepLast appends item to items, and drops the oldest beyond limit. Copying
// a few hundred items once a second is cheap, and leaves a plain slice to read.
func keepLast[T any](items []T, item T, limit int) []T {
	if len(items) == limit {
		items = items[:copy(items, items[1:])]
	}
	return append(items, item)
}
