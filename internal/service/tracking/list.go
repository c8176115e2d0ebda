package tracking

// A list is a ring of links that are embedded in its items, so that an item can be in
// several lists and leave each in constant time. The zero list is empty.
type list[T any] struct{ root link[T] }

type link[T any] struct {
	prev, next *link[T]
	item       *T
}

// first returns the item that was pushed earliest, or nil.
func (l *list[T]) first() *T {
	if l.root.next == nil {
		return nil
	}
	return l.root.next.item
}

func (l *list[T]) push(at *link[T], item *T) {
	if l.root.next == nil {
		l.root.prev, l.root.next = &l.root, &l.root
	}
	*at = link[T]{prev: l.root.prev, next: &l.root, item: item}
	at.prev.next, l.root.prev = at, at
}

func (at *link[T]) remove() { at.prev.next, at.next.prev = at.next, at.prev }
